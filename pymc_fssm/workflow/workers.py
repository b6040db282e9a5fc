"""Run jobs on local processes or on an executor, where losing a worker loses one job at most."""

import gc
import multiprocessing
import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Generator, Hashable, Mapping
from concurrent import futures
from contextlib import suppress
from multiprocessing import connection
from typing import Any

from pymc_fssm.process import collect_garbage_rarely, keep_freed_memory, usable_cores
from pymc_fssm.workflow import pipes

_MOST_ON_WINDOWS = 61  # it cannot wait on more processes at once
_REMOTE_JOBS = 64  # under way on an executor; this bounds the results that wait in memory
_WATCH_SECONDS = 0.3
_EXIT_SECONDS = 5  # that a worker gets to end by itself

Job = Callable[[], Any]
# Each job's key, with what it returned or the exception that stood in its way.
Finished = Generator[tuple[Hashable, Any], None, None]


def worker_count(wanted: int | None) -> int:
    """Return how many processes to start: by default one for each usable core."""
    count = wanted or usable_cores()
    return min(count, _MOST_ON_WINDOWS) if sys.platform == "win32" else count


def _follow_parent() -> None:
    """End this worker when the process that started it does, however that ends."""
    parent = multiprocessing.parent_process()
    first_id = os.getppid()
    # A forked sibling may hold the pipe that `is_alive` looks at, so the id is watched too.
    while parent and parent.is_alive() and os.getppid() == first_id:
        time.sleep(_WATCH_SECONDS)
    os._exit(1)


def _serve(pipe: connection.Connection) -> None:
    """Run the jobs that come down the pipe, until None comes."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # an interrupted parent ends its workers
    gc.freeze()  # the libraries' objects, which every full collection would go through again
    collect_garbage_rarely()
    keep_freed_memory()
    threading.Thread(target=_follow_parent, daemon=True).start()
    with suppress(EOFError, ConnectionError):  # the parent is gone
        for done, job in enumerate(iter(pipe.recv, None)):
            pipes.send(pipe, job())
            gc.collect()  # a result's groups refer to each other, and would keep its draws
            if not done:
                gc.freeze()  # what the first job imported and compiled


class _Worker:
    """A process with a pipe of its own.

    `ProcessPoolExecutor` shares one queue among its workers. So one death fails every job, and
    does not say whose worker it was.
    """

    def __init__(self) -> None:
        self.pipe, far_end = multiprocessing.Pipe()
        self.process = multiprocessing.Process(target=_serve, args=(far_end,))
        self.process.start()
        far_end.close()  # so that the worker's death closes the pipe

    def receive(self) -> Any:
        """Return what the job returned, or an exception that says how the worker died."""
        try:
            return pipes.receive(self.pipe)
        except (EOFError, OSError):
            self.process.join(_EXIT_SECONDS)
            self.kill()
        status = self.process.exitcode or 0
        ending = f"was killed by signal {-status}" if status < 0 else f"ended with status {status}"
        return ChildProcessError(
            f"Its worker process {ending}. If memory ran out, use fewer cores or draws."
        )

    def dismiss(self) -> None:
        """Let an idle worker end."""
        with suppress(OSError):
            self.pipe.send(None)
        self.process.join(_EXIT_SECONDS)
        self.kill()

    def kill(self) -> None:
        """End the process at once, if it has not ended."""
        self.process.kill()
        self.process.join()
        self.pipe.close()


def on_processes(jobs: Mapping[Hashable, Job], workers: int | None) -> Finished:
    """Run the jobs on local processes; one that dies is replaced."""
    count = worker_count(workers)
    waiting = iter(jobs.items())
    idle: list[_Worker] = []
    busy: dict[_Worker, Hashable] = {}
    try:
        while True:
            while len(busy) < count and (entry := next(waiting, None)):
                key, job = entry
                worker = _free_worker(idle)
                busy[worker] = key
                try:
                    with suppress(ConnectionError):  # `receive` will say how it died
                        worker.pipe.send(job)
                except Exception as error:  # the job cannot be pickled
                    del busy[worker]
                    idle.append(worker)
                    yield key, error
            if not busy:
                return
            ready = connection.wait([worker.pipe for worker in busy])
            for worker in [worker for worker in busy if worker.pipe in ready]:
                answer = worker.receive()
                idle.append(worker)
                yield busy.pop(worker), answer
    finally:
        for worker in busy:
            worker.kill()
        for worker in idle:
            worker.dismiss()


def _free_worker(idle: list[_Worker]) -> _Worker:
    """Take a living worker from `idle`, or start one."""
    while idle:
        worker = idle.pop()
        if worker.process.is_alive():
            return worker
        worker.kill()
    return _Worker()


def on_executor(jobs: Mapping[Hashable, Job], executor: futures.Executor) -> Finished:
    """Run the jobs on a user's executor. If it breaks, the rest get `BrokenExecutor`."""
    waiting = iter(jobs.items())
    running: dict[futures.Future, Hashable] = {}
    try:
        while True:
            while len(running) < _REMOTE_JOBS and (entry := next(waiting, None)):
                key, job = entry
                try:
                    running[executor.submit(job)] = key
                except futures.BrokenExecutor as error:
                    yield key, error
            if not running:
                return
            for future in futures.wait(running, return_when=futures.FIRST_COMPLETED).done:
                try:
                    answer = future.result()
                except Exception as error:  # such as Dask's, for a job that kills its workers
                    answer = error
                yield running.pop(future), answer
    finally:
        for future in running:
            future.cancel()
