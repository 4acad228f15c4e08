"""Where the points of a sweep, an ensemble or a chart run: here, in threads, forks or a cluster."""

import io
import math
import pickle
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import Executor
from contextlib import AbstractContextManager, closing
from functools import partial
from typing import TypeVar, cast

import attrs
import cloudpickle
import numpy as np

from physfw.analysis import workers as pool
from physfw.arrays import FloatArray
from physfw.errors import ModelError
from physfw.progress import progress_bar
from physfw.simulation.lanes import Lanes
from physfw.simulation.system import System, with_parameters
from physfw.simulation.workspace import Settings, pooled_workspace

# Points for each worker from which the first is run before the workers start, so that they share
# what it compiles or imports. It then adds at most 1/16 to the time.
MANY_POINTS = 16

A = TypeVar("A")
T = TypeVar("T")


class Runner:
    """Does work on a system, where the user has asked for it. `verb` labels the progress bar."""

    def __init__(
        self,
        system: System,
        verb: str,
        executor: Executor | None,
        workers: int | None,
        progress: bool | None,
    ) -> None:
        if executor is not None and hasattr(executor, "get_executor"):  # a dask client
            executor = executor.get_executor()
        if executor is not None and not hasattr(executor, "submit"):
            raise ModelError(
                f"executor is {executor!r}; give a concurrent.futures executor or None."
            )
        if workers is not None and not (isinstance(workers, int) and workers > 0):
            raise ModelError(f"workers is {workers!r}; give a whole number, 1 or more.")
        self.system, self.workers = system, workers or pool.cores()
        self._label, self._executor, self._progress = f"{verb} {system.name}", executor, progress

    def are_few(self, count: int) -> bool:
        """Whether so many points are too few for each worker to repay what it has to compile."""
        return count < MANY_POINTS * self.workers

    def map(
        self, work: Callable[[A], T], arguments: Sequence[A], threads: bool = False
    ) -> list[pool.Outcome[T]]:
        """The outcome for each argument, in any order. `threads` take the place of forks."""
        if not len(arguments):
            return []
        job, outcomes = _SystemJob(work, arguments, system=self.system), []
        with (
            progress_bar(self._label, len(arguments), self._progress) as advance,
            closing(self._as_they_come(job, threads)) as found,
        ):
            for outcome in found:
                outcomes.append(outcome)
                advance(len(outcomes))
        return cast(list[pool.Outcome[T]], outcomes)

    def in_lanes(
        self,
        lanes: Callable[[], Lanes],
        start: float,
        times: FloatArray,
        settings: Settings,
        rows: FloatArray,
    ) -> FloatArray:
        """`Lanes.integrate`, in parts. A worker on another machine compiles its own `lanes`."""
        count, states = lanes().count, lanes().states
        # The last digits depend on the parts, so these must not depend on the workers. With the
        # root, both the cost of handing them out and the idling at the end become a small share.
        size = count * math.isqrt(math.ceil(len(rows) / count))
        found = np.full((len(rows), len(times), states), np.nan)
        parts = [rows[first : first + size] for first in range(0, len(rows), size)]

        def work(part: FloatArray) -> FloatArray:
            return lanes().integrate(start, times, settings, part)

        for i, values, _ in self.map(work, parts, threads=True):
            if values is not None:
                found[i * size : (i + 1) * size] = values
        return found

    def _as_they_come(
        self, job: "_SystemJob", threads: bool
    ) -> Generator[pool.Outcome[object], None, None]:
        workers, executor, count = self.workers, self._executor, len(job.arguments)
        if executor is not None:
            yield from pool.on_executor(job, pool.batched(range(count), workers), workers, executor)
            return
        here = count if min(workers, count) == 1 else int(not self.are_few(count))
        for point in range(here):
            yield from job.run(range(point, point + 1))
        if not (batches := pool.batched(range(here, count), workers)):
            return
        if threads or not pool.can_fork():  # a spawned process would run the user's script again
            yield from pool.in_threads(job, batches, workers)
            return
        if not here:  # nothing has shown what the points need, so make the machine code of a run
            with pooled_workspace(self.system) as workspace:
                workspace.prepare_steps()
        yield from pool.in_processes(job, batches, workers)


@attrs.frozen
class _SystemJob(pool.Job[object]):
    """A result refers to its system, which is large. Workers send back only its parameters."""

    system: System = attrs.field(kw_only=True)

    def lock(self) -> AbstractContextManager[object]:
        return self.system.dae.graph.lock

    def pack(self, outcomes: list[pool.Outcome[object]]) -> bytes:
        explicit = self.system.explicit

        class Packer(cloudpickle.Pickler):
            def reducer_override(self, item: object) -> object:
                if type(item) is System and item.explicit is explicit:
                    return _swept_system, (item.parameters,)
                if type(item) is np.float64:  # NumPy's own way of pickling a scalar is far slower
                    return np.float64, (float(item),)
                return super().reducer_override(item)

        Packer(file := io.BytesIO()).dump(outcomes)
        return file.getvalue()

    def unpack(self, packed: bytes) -> list[pool.Outcome[object]]:
        system = self.system

        class Unpacker(pickle.Unpickler):
            def find_class(self, module: str, name: str) -> object:
                found = super().find_class(module, name)
                return partial(with_parameters, system) if found is _swept_system else found

        return Unpacker(io.BytesIO(packed)).load()


def _swept_system(parameters: dict[str, float]) -> None:
    """A placeholder in a pickle, for the swept system with these parameters."""
