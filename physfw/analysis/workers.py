"""Working through numbered points on all cores, or on an executor, and losing none to another."""

import contextlib
import io
import multiprocessing
import os
import pickle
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

from physfw.assembly.equations import LOCK
from physfw.errors import ModelError
from physfw.native.system import System


class Outcome(NamedTuple):
    """What became of one point. `reason` is empty unless it failed."""

    point: int
    value: Any
    reason: str = ""


class Job:
    """Calls `work(system, point)`. It travels by value, so lambdas and closures go with it."""

    def __init__(self, work: Callable[[System, int], Any], system: System, away: bool = False):
        self.work, self.system, self.away = work, system, away

    def __call__(self, points: range, _attempt: str = "") -> list[Outcome]:
        outcomes = []
        for point in points:
            try:
                value = self.work(self.system, point)
                outcomes.append(Outcome(point, self._pack(value) if self.away else value))
            except (Exception, SystemExit) as error:
                outcomes.append(Outcome(point, None, _reason(error)))
        return outcomes

    def __reduce__(self) -> tuple[Any, ...]:
        return _arrived, (self.payload,)

    @cached_property
    def payload(self) -> bytes:
        """The job as it is sent."""
        import cloudpickle

        with LOCK:
            return cloudpickle.dumps((self.work, self.system))

    def _pack(self, value: Any) -> Any:
        """A result refers to its system, which is large and need not be sent home."""
        if isinstance(value, float | int):
            return value
        import cloudpickle

        equations = self.system._equations

        class Packer(cloudpickle.Pickler):
            def persistent_id(self, item: Any) -> Any:
                ours = type(item) is System and item._equations is equations
                return item.parameters if ours else None

        Packer(file := io.BytesIO()).dump(value)
        return _Packed(file.getvalue())

    def unpack(self, outcome: Outcome) -> Outcome:
        """An outcome as it was before it was sent home."""
        if not isinstance(outcome.value, _Packed):
            return outcome
        try:
            reader = _Unpacker(io.BytesIO(outcome.value))
            reader.system = self.system
            return Outcome(outcome.point, reader.load())
        except Exception as error:
            return Outcome(outcome.point, None, _reason(error))


class _Packed(bytes):
    pass


class _Unpacker(pickle.Unpickler):
    system: System

    def persistent_load(self, values: Any) -> System:
        return self.system._at(values)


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
    batches = _batches(range(here, count), 50 * workers)
    if _can_fork():
        yield from _forked(job, batches, workers)
    elif batches:
        with futures.ThreadPoolExecutor(workers) as threads:
            yield from _submitted(job, batches, threads, workers)


def _batches(points: range, most: int) -> list[range]:
    size = -(-len(points) // most) or 1
    return [points[i : i + size] for i in range(0, len(points), size)]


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
                    yield from map(job.unpack, future.result())
                except futures.BrokenExecutor:
                    lost.append(batch)
                except Exception as error:
                    if len(batch) == 1:
                        yield Outcome(batch[0], None, _reason(error))
                    else:
                        batches += _batches(batch, len(batch))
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
                    if len(batch) > 1:
                        queue += _batches(batch, len(batch))
                        continue
                    code = processes[pipe].exitcode
                    yield Outcome(batch[0], None, f"Its process ended with exit code {code}.")
                    continue
                if queue:
                    assign(pipe)
                yield from map(job.unpack, found)
    finally:
        for pipe, process in processes.items():
            if pipe in busy:
                process.kill()
            pipe.close()
        for process in processes.values():
            process.join()


def _serve(job: Job, pipe: Any, inherited: list[Any]) -> None:
    from threadpoolctl import threadpool_limits

    LOCK.release()
    threadpool_limits(1, "openmp")  # its threads were not copied, and it would wait for them
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent answers Ctrl-C
    for other in inherited:  # so that the pipe closes when the parent does
        other.close()
    job.away = True
    with contextlib.suppress(EOFError, OSError):
        while True:
            pipe.send(job(pipe.recv()))
