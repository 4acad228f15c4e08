"""Running a function at numbered points in parallel, so that a failure loses only its own point.

Points are handed out in batches. If a batch is lost, because its process died or its values could
not be pickled, its points are handed out again one by one, which isolates the one at fault. The
standard library's pools cannot do this: when one of their processes dies, they give up or hang.
"""

import contextlib
import ctypes
import gc
import math
import multiprocessing
import os
import pickle
import signal
import sys
import threading
import uuid
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent import futures
from functools import cached_property, lru_cache
from multiprocessing import context
from multiprocessing.connection import Connection, wait
from multiprocessing.process import BaseProcess
from queue import Empty, SimpleQueue
from typing import Generic, TypeVar

import attrs
import cloudpickle
import numpy as np
from threadpoolctl import ThreadpoolController

from physfw.errors import ModelError, described
from physfw.simulation.quiet import suppress_warnings

# Each batch costs a round trip, and at the end a worker may idle for the length of one. With this
# many, both are about 1 % of a sweep that takes seconds.
BATCHES_PER_WORKER = 64
# What BLAS and OpenMP libraries read, as they are loaded, for the number of their threads.
THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")

T = TypeVar("T")
# A point, its value or None, and the reason for its failure or "".
Outcome = tuple[int, T | None, str]


@attrs.frozen
class Job(Generic[T]):
    """A function, and its argument at each point. A subclass may change how its values travel."""

    work: Callable[..., T]
    arguments: Sequence[object] = range(sys.maxsize)  # by default, the point's number

    def run(self, batch: range, arguments: Sequence[object] | None = None) -> list[Outcome[T]]:
        """The outcomes of some points. A job that has travelled is given their `arguments`."""
        outcomes: list[Outcome[T]] = []
        for point, argument in zip(batch, arguments or self.arguments_of(batch), strict=True):
            try:
                outcomes.append((point, self.work(argument), ""))
            except (Exception, SystemExit) as error:
                outcomes.append((point, None, described(error)))
        return outcomes

    def arguments_of(self, batch: range) -> Sequence[object]:
        """Those of some points."""
        return self.arguments[batch.start : batch.stop]

    def lock(self) -> contextlib.AbstractContextManager[object]:
        """What keeps other threads from changing the job while it is pickled or forked."""
        return contextlib.nullcontext()

    def pack(self, outcomes: list[Outcome[T]]) -> bytes:
        """Outcomes as a worker process sends them back."""
        return cloudpickle.dumps(outcomes)

    def unpack(self, packed: bytes) -> list[Outcome[T]]:
        """The inverse of `pack`, in the calling process."""
        return pickle.loads(packed)


def cores() -> int:
    """The cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def can_fork() -> bool:
    """Forking is safe only on Linux, and a daemonic process may have no children."""
    return sys.platform == "linux" and not multiprocessing.current_process().daemon


def batched(points: range, workers: int, each: int = BATCHES_PER_WORKER) -> list[range]:
    """The points in batches of equal size, at most so many for `each` worker."""
    size = math.ceil(len(points) / (each * workers)) or 1
    return [points[i : i + size] for i in range(0, len(points), size)]


def in_processes(job: Job[T], batches: list[range], workers: int) -> Iterator[Outcome[T]]:
    """The outcome of every point, in any order, from processes that are replaced if they die.

    They are forked where possible, so that they start at once with all that has been compiled.
    """
    queue = list(batches)
    processes: dict[Connection, BaseProcess] = {}
    busy: dict[Connection, range] = {}

    def assign(pipe: Connection) -> None:
        busy[pipe] = queue.pop(0)
        with contextlib.suppress(OSError):  # a dead process is noticed when its answer is read
            pipe.send(busy[pipe])

    try:
        while queue or busy:
            if queue and len(busy) < workers:
                with _one_thread_each():  # for the forks to inherit
                    while queue and len(busy) < workers:
                        assign(_start(job, processes))
            ready = wait(busy)
            for pipe in [pipe for pipe in busy if pipe in ready]:
                batch = busy.pop(pipe)
                try:
                    answer = pipe.recv()
                except (EOFError, OSError):
                    processes[pipe].join()
                    answer = f"Its process ended with exit code {processes[pipe].exitcode}."
                else:
                    if queue:
                        assign(pipe)
                yield from _received(job, batch, answer, queue)
    finally:
        for pipe, process in processes.items():
            if pipe in busy:
                process.kill()
            pipe.close()
        for process in processes.values():
            process.join()


def _one_thread_each() -> contextlib.AbstractContextManager[object]:
    """Limit BLAS and OpenMP to one thread, until the context that this returns is left.

    The workers fill the cores already, and a fork would wait for OpenMP's lost threads. A library
    that has one thread is left alone: in a fork, OpenBLAS answers any limit by starting all its
    threads again, and they spin.
    """
    pools = ThreadpoolController()
    threaded = [pool["filepath"] for pool in pools.info() if pool["num_threads"] != 1]
    return pools.select(filepath=threaded).limit(limits=1)


def _start(job: Job[T], processes: dict[Connection, BaseProcess]) -> Connection:
    """Add a worker to `processes`, and return the pipe to it."""
    pipe, far = multiprocessing.Pipe()
    kind = context.ForkProcess if can_fork() else context.SpawnProcess
    with far, contextlib.ExitStack() as locked:
        locked.enter_context(job.lock())
        # Python warns that a fork may inherit a lock that another thread holds, and a notebook
        # always has other threads. physfw's own locks are all made safe for a fork.
        locked.enter_context(suppress_warnings("This process .* is multi-threaded"))
        # A fork inherits the locks and the parent's ends of the pipes. It must let go of the latter
        # for its own pipe to close when the parent ends.
        inherited = [locked, pipe, *processes] if can_fork() else []
        process = kind(target=_serve, args=(job, far, inherited), daemon=True)
        process.start()
    processes[pipe] = process
    return pipe


def _serve(
    job: Job[T], pipe: Connection, inherited: Sequence[Connection | contextlib.ExitStack]
) -> None:
    """A worker: answer each batch with its packed outcomes, until the pipe closes."""
    for resource in inherited:
        resource.close()
    gc.freeze()  # a collection would touch, and so copy, all the memory shared with the parent
    _one_thread_each()
    os.environ.update(dict.fromkeys(THREAD_VARIABLES, "1"))
    # The parent answers Ctrl-C. Unlike SIG_IGN, a handler does not pass to programs started here.
    signal.signal(signal.SIGINT, lambda *_: None)
    _allow_children(pipe)
    np.random.seed()  # or every fork would draw the same numbers; `random` does this itself
    with contextlib.suppress(EOFError, OSError):
        while True:
            outcomes = job.run(pipe.recv())
            try:
                pipe.send(job.pack(outcomes))
            except Exception as error:  # a value cannot be pickled
                pipe.send(described(error))
    for child in multiprocessing.active_children():  # or a pool left open would keep this alive
        child.kill()


def _allow_children(pipe: Connection) -> None:
    """Let the work start processes. To its parent a worker stays a daemon, which ends with it."""
    multiprocessing.current_process().daemon = False

    def detach() -> None:
        pipe.close()  # or the parent would not notice the worker's death
        signal.signal(signal.SIGINT, signal.SIG_DFL)

    if hasattr(os, "register_at_fork"):
        os.register_at_fork(after_in_child=detach)


def in_threads(job: Job[T], batches: list[range], workers: int) -> Iterator[Outcome[T]]:
    """The same from threads. Ctrl-C does not wait for one that is blocked outside Python."""
    threads = futures.ThreadPoolExecutor(workers)
    try:
        yield from on_executor(job, batches, workers, threads)
    finally:
        threads.shutdown(wait=False)


def on_executor(
    job: Job[T], batches: list[range], workers: int, executor: futures.Executor
) -> Iterator[Outcome[T]]:
    """The same from a `concurrent.futures` executor. If that breaks, forks do the rest."""
    task, queue = _Task(job), list(batches)
    waiting: dict[futures.Future[list[Outcome[T]]], range] = {}
    done: SimpleQueue[futures.Future[list[Outcome[T]]]] = SimpleQueue()
    lost: list[range] = []
    try:
        while queue or waiting:
            while queue:
                batch = queue.pop(0)
                try:  # dask would take two calls with equal arguments for one task
                    future = executor.submit(task, batch, job.arguments_of(batch), uuid.uuid4().hex)
                except (RuntimeError, TypeError) as error:
                    if batch is batches[0] and not isinstance(error, futures.BrokenExecutor):
                        raise ModelError(f"The executor takes no work: {error}.") from error
                    lost.append(batch)
                else:
                    waiting[future] = batch
                    future.add_done_callback(done.put)
            if waiting:
                batch = waiting.pop(future := _next_done(done))
                try:
                    yield from _received(job, batch, future.result(), queue)
                except futures.BrokenExecutor:
                    lost.append(batch)
                except Exception as error:
                    yield from _received(job, batch, described(error), queue)
    finally:
        for future in waiting:
            future.cancel()
        task.interrupt()
    if lost and can_fork():
        warnings.warn("The executor broke; the rest runs in forked processes.", stacklevel=4)
        yield from in_processes(job, lost, workers)
    else:
        reason = "The executor broke, as one of its workers ended."
        yield from ((point, None, reason) for batch in lost for point in batch)


def _next_done(done: SimpleQueue[T]) -> T:
    """Wait for it, a second at a time, since on Windows Ctrl-C does not end a wait."""
    while True:
        with contextlib.suppress(Empty):
            return done.get(timeout=1.0)


class _Task(Generic[T]):
    """A job as it is submitted. In a thread it just runs; pickled, it also packs its outcomes.

    It is pickled by value, so that lambdas and closures reach any executor's processes. Each
    batch brings only its own arguments.
    """

    def __init__(self, job: Job[T]) -> None:
        self.job = job
        self._lock, self._interrupted = threading.Lock(), False
        self._threads: set[int] = set()  # those that are running a batch

    def __call__(self, batch: range, arguments: Sequence[object], _key: str) -> list[Outcome[T]]:
        try:
            with self._lock:
                if self._interrupted:
                    return []
                self._threads.add(threading.get_ident())
            return self.job.run(batch, arguments)
        finally:
            with self._lock:
                self._threads.discard(threading.get_ident())

    def interrupt(self) -> None:
        """Pass Ctrl-C, which only the main thread gets, to the threads that are running a batch.

        They see it at their next line of Python, for which the compiled loop pauses regularly.
        """
        with self._lock:
            self._interrupted = True
            for thread in self._threads:
                ctypes.pythonapi.PyThreadState_SetAsyncExc(
                    ctypes.c_ulong(thread), ctypes.py_object(KeyboardInterrupt)
                )

    def __reduce__(self) -> tuple[object, ...]:
        return _remote_task, (self._pickled,)

    @cached_property
    def _pickled(self) -> bytes:
        with self.job.lock():
            return cloudpickle.dumps(attrs.evolve(self.job, arguments=()))


@lru_cache(maxsize=2)  # so that a worker loads machine code once, not for every batch
def _remote_task(pickled: bytes) -> Callable[[range, Sequence[object], str], bytes]:
    job = pickle.loads(pickled)
    return lambda batch, arguments, _key: job.pack(job.run(batch, arguments))


def _received(
    job: Job[T], batch: range, answer: list[Outcome[T]] | bytes | str, queue: list[range]
) -> list[Outcome[T]]:
    """The outcomes in a worker's answer, which holds them, packed or not, or says why not.

    The points of a lost batch go back in the queue one by one. A single point has then failed.
    """
    try:
        answer = job.unpack(answer) if isinstance(answer, bytes) else answer
    except Exception as error:
        answer = described(error)
    if not isinstance(answer, str):
        return answer
    if len(batch) == 1:
        return [(batch[0], None, answer)]
    queue += [range(point, point + 1) for point in batch]
    return []
