"""Working through numbered points on all cores, or on an executor, and losing none to another."""

import contextlib
import gc
import io
import multiprocessing
import os
import pickle
import random
import signal
import sys
import uuid
import warnings
from collections import deque
from collections.abc import Callable, Generator, Iterator
from concurrent import futures
from functools import cached_property, lru_cache
from multiprocessing.connection import wait
from typing import Any, NamedTuple

import cloudpickle
import numpy as np
from threadpoolctl import threadpool_limits

from physfw.assembly.explicit import LOCK
from physfw.errors import ModelError
from physfw.simulation.system import System


class Outcome(NamedTuple):
    """What became of one point. `reason` is empty unless it failed."""

    point: int
    value: Any
    reason: str = ""


class Job:
    """Calls `work(system, point)`. It travels by value, so lambdas and closures go with it."""

    def __init__(self, work: Callable[[System, int], Any], system: System, away: bool = False):
        self.work, self.system, self.away = work, system, away

    def __call__(self, points: range, _attempt: str = "") -> Any:
        """The outcomes of some points. If it is `away`, they are packed for `unpack`."""
        outcomes = []
        for point in points:
            try:
                outcomes.append(Outcome(point, self.work(self.system, point)))
            except (Exception, SystemExit) as error:
                outcomes.append(Outcome(point, None, _reason(error)))
        return self._pack(outcomes) if self.away else outcomes

    def __reduce__(self) -> tuple[Any, ...]:
        return _arrived, (self.payload,)

    @cached_property
    def payload(self) -> bytes:
        """The job as it is sent."""
        with LOCK:
            return cloudpickle.dumps((self.work, self.system))

    def _pack(self, outcomes: list[Outcome]) -> bytes:
        """A result refers to its system, which is large and need not be sent home."""
        equations = self.system._equations

        class Packer(cloudpickle.Pickler):
            def reducer_override(self, item: Any) -> Any:
                if type(item) is System and item._equations is equations:
                    return _at_home, (item.parameters,)
                if type(item) is np.float64:  # numpy's own way takes ten times as long
                    return np.float64, (float(item),)
                return super().reducer_override(item)

        Packer(file := io.BytesIO()).dump(list(map(tuple, outcomes)))
        return file.getvalue()

    def unpack(self, outcomes: Any) -> list[Outcome]:
        """Outcomes as they were before they were sent home."""
        if not isinstance(outcomes, bytes):
            return outcomes
        home = self.system._at

        class Unpacker(pickle.Unpickler):
            def find_class(self, module: str, name: str) -> Any:
                ours = (module, name) == (__name__, _at_home.__name__)
                return home if ours else super().find_class(module, name)

        return [Outcome(*fields) for fields in Unpacker(io.BytesIO(outcomes)).load()]


def _at_home(parameters: dict[str, float]) -> None:
    """Stands in a pickle for the system at home, with these parameters."""


@lru_cache(maxsize=2)
def _arrived(payload: bytes) -> Job:
    """A worker loads the machine code once, however many batches it is given."""
    work, system = pickle.loads(payload)
    return Job(work, system, away=True)


def _reason(error: BaseException) -> str:
    return f"{type(error).__name__}: {error}"


def cores() -> int:
    """The cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def outcomes(job: Job, count: int, executor: Any, workers: int) -> Generator[Outcome, None, None]:
    """The outcome of every point, in any order."""
    if executor is not None:
        yield from _submitted(job, _batches(range(count), 128), executor, workers)
        return
    # What the function compiles or imports is shared if a point is run before the others start.
    here = count if min(workers, count) == 1 else int(count >= 16 * workers)
    for point in range(here):
        yield from job(range(point, point + 1))
    batches = _shrinking(range(here, count), workers)
    if _can_fork():
        yield from _forked(job, batches, workers)
    elif batches:
        with futures.ThreadPoolExecutor(workers) as threads:
            yield from _submitted(job, batches, threads, workers)


def _batches(points: range, most: int) -> list[range]:
    size = -(-len(points) // most) or 1
    return [points[i : i + size] for i in range(0, len(points), size)]


def _shrinking(points: range, workers: int) -> list[range]:
    """Long batches first, as each costs a wait for the next, and short ones so all end together."""
    batches = []
    while points:
        size = 1 + len(points) // (8 * workers)
        batches.append(points[:size])
        points = points[size:]
    return batches


def _failed(batch: range, reason: str, queue: Any) -> Iterator[Outcome]:
    """A single point has failed. Several go back in the queue, one by one."""
    if len(batch) == 1:
        yield Outcome(batch[0], None, reason)
    else:
        queue.extend(_batches(batch, len(batch)))


def _can_fork() -> bool:
    return sys.platform == "linux" and not multiprocessing.current_process().daemon


def _submitted(job: Job, batches: list[range], executor: Any, workers: int) -> Iterator[Outcome]:
    waiting: dict[Any, range] = {}
    lost: list[range] = []
    begun = False
    try:
        while batches or waiting:
            for batch in batches:
                try:  # dask would take a call with the same arguments for the same task
                    waiting[executor.submit(job, batch, uuid.uuid4().hex)] = batch
                except futures.BrokenExecutor:
                    lost.append(batch)
                except (RuntimeError, TypeError) as error:
                    if not begun:
                        raise ModelError(f"The executor takes no work: {error}.") from error
                    lost.append(batch)
            batches, begun = [], True
            futures.wait(waiting, 1.0, futures.FIRST_COMPLETED)
            for future in [future for future in waiting if future.done()]:
                batch = waiting.pop(future)
                try:
                    yield from job.unpack(future.result())
                except futures.BrokenExecutor:
                    lost.append(batch)
                except Exception as error:
                    yield from _failed(batch, _reason(error), batches)
    finally:
        for future in waiting:
            future.cancel()
    if lost and _can_fork():
        warnings.warn(
            "The executor broke; the sweep goes on in processes of its own.", stacklevel=4
        )
        yield from _forked(job, lost, workers)
    else:
        reason = "The executor broke, as one of its workers ended."
        yield from (Outcome(point, None, reason) for batch in lost for point in batch)


def _forked(job: Job, batches: list[range], workers: int) -> Iterator[Outcome]:
    """Copies of this process, which start at once with its code. One that dies is replaced."""
    context, queue = multiprocessing.get_context("fork"), deque(batches)
    processes: dict[Any, Any] = {}
    busy: dict[Any, range] = {}
    pipe: Any

    def assign(pipe: Any) -> None:
        busy[pipe] = queue.popleft()
        with contextlib.suppress(OSError):  # its end is noticed where the answer is read
            pipe.send(busy[pipe])

    try:
        while queue or busy:
            while queue and len(busy) < workers:
                pipe, far = context.Pipe()
                process = context.Process(target=_serve, args=(job, far, [pipe, *processes]))
                process.daemon = True
                with LOCK:  # no other thread is then midway through a change to the equations
                    process.start()
                far.close()
                processes[pipe] = process
                assign(pipe)
            for pipe in wait(list(busy)):
                batch = busy.pop(pipe)
                try:
                    found = pipe.recv()
                except (EOFError, OSError):
                    processes[pipe].join()
                    reason = f"Its process ended with exit code {processes[pipe].exitcode}."
                    yield from _failed(batch, reason, queue)
                    continue
                if queue:
                    assign(pipe)
                try:
                    found = found if isinstance(found, str) else job.unpack(found)
                except Exception as error:
                    found = _reason(error)
                yield from _failed(batch, found, queue) if isinstance(found, str) else found
    finally:
        for pipe, process in processes.items():
            if pipe in busy:
                process.kill()
            pipe.close()
        for process in processes.values():
            process.join()


def _serve(job: Job, pipe: Any, inherited: list[Any]) -> None:
    LOCK.release()
    gc.freeze()  # a search of what it has inherited would copy all of that memory
    threadpool_limits(1, "openmp")  # its threads were not copied, and it would wait for them
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent answers Ctrl-C
    for other in inherited:  # so that the pipe closes when the parent does
        other.close()
    np.random.seed()  # or every copy would draw the same numbers
    random.seed()
    job.away = True
    with contextlib.suppress(EOFError, OSError):
        while True:
            batch = pipe.recv()
            try:
                found = job(batch)
            except Exception as error:  # a value cannot be pickled
                found = _reason(error)
            pipe.send(found)
