"""The one parallel runner: this process, local cores, or a Dask cluster.

A task carries its own seed and runs its linear algebra on one thread, so the workers cannot change a result.
"""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor
from contextlib import suppress
from functools import cache
from itertools import islice
from typing import Any, TypeVar

import numpy as np
from threadpoolctl import ThreadpoolController

import zipbridge
from zipbridge.errors import DataError, UnavailableError, check_whole, missing_extra
from zipbridge.progress import progress

Task = TypeVar("Task")
Result = TypeVar("Result")


def generator(seed: int, *key: int) -> np.random.Generator:
    """An independent stream for each key."""
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=key))


def run(
    work: Callable[[Task], Result], tasks: Sequence[Task], jobs: int | None = None, scheduler: str | None = None
) -> Iterator[tuple[int, Result]]:
    """Yield each task's position and result as it finishes. `jobs` defaults to every core."""
    if scheduler is not None:
        return _on_cluster(work, tasks, scheduler)
    import joblib

    if jobs is not None:
        check_whole("jobs", jobs, 1)
    workers = min(jobs or joblib.cpu_count(), len(tasks))
    if workers <= 1:
        return (_one(work, place, task) for place, task in enumerate(tasks))
    return _on_cores(work, tasks, workers)


def gather(
    label: str,
    work: Callable[[Task], Result],
    tasks: Sequence[Task],
    jobs: int | None = None,
    scheduler: str | None = None,
    show: bool = True,
) -> list[Result]:
    """Every result, in the order of the tasks, with progress under `label`."""
    results = {}
    with progress(label, len(tasks), show) as advance:
        for place, result in run(work, tasks, jobs, scheduler):
            results[place] = result
            advance(1)
    return [results[place] for place in range(len(tasks))]


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()


def _one(work: Callable[[Task], Result], place: int, task: Task) -> tuple[int, Result]:
    with _thread_pools().limit(limits=1):
        return place, work(task)


def _on_cores(work: Callable[[Task], Result], tasks: Sequence[Task], workers: int) -> Iterator[tuple[int, Result]]:
    import joblib

    pool = joblib.Parallel(workers, return_as="generator_unordered", batch_size=1, max_nbytes=None)
    try:
        yield from pool(joblib.delayed(_in_worker)(work, place, task) for place, task in enumerate(tasks))
    except BrokenExecutor as error:
        raise _killed("Fewer workers need less memory: lower jobs (--jobs).") from error


def _killed(advice: str) -> UnavailableError:
    return UnavailableError(
        f"A worker process was killed, most often for lack of memory. {advice} A simulation with a folder has saved "
        "its finished scenarios, and the same command resumes it; other work starts again."
    )


def _in_worker(work: Callable[[Task], Result], place: int, task: Task) -> tuple[int, Result]:
    _leave_with_parent()
    return _one(work, place, task)


@cache
def _leave_with_parent() -> None:
    """A worker whose run was killed would otherwise wait for ever.

    On Windows an orphan keeps its parent's number, so that process itself is watched.
    """
    import os
    import threading
    import time

    import psutil

    def watch(number: int) -> None:
        with suppress(psutil.NoSuchProcess):
            parent = psutil.Process(number)
            while parent.is_running() and parent.status() != psutil.STATUS_ZOMBIE:
                time.sleep(1)
        os._exit(1)

    threading.Thread(target=watch, args=(os.getppid(),), daemon=True).start()


def _version() -> str:
    return zipbridge.__version__


def _on_cluster(work: Callable[[Task], Result], tasks: Sequence[Task], address: str) -> Iterator[tuple[int, Result]]:
    try:
        from distributed import Client, KilledWorker, as_completed
    except ImportError:
        raise missing_extra("A Dask scheduler", "dask[distributed]", "dask") from None
    try:
        client = Client(address, timeout=15, set_as_default=False)
    except ValueError as error:
        raise DataError(
            f"The scheduler address {address!r} is not valid ({error}). It looks like tcp://HOST:8786."
        ) from None
    except OSError:
        raise UnavailableError(f"No Dask scheduler answers at {address}. Start one with: dask scheduler") from None
    with client:
        try:
            client.wait_for_workers(1, timeout=60)
        except TimeoutError:
            raise UnavailableError(
                f"The scheduler at {address} has no workers. Start some with: dask worker {address}"
            ) from None
        if set(client.run(_version).values()) != {_version()}:
            raise UnavailableError(f"Every Dask worker needs zipbridge {_version()}. Install that version on each.")
        pending: Iterator[Any] = (
            client.submit(_one, work, place, task, pure=False) for place, task in enumerate(tasks)
        )
        # Only a window of tasks is in flight, so finished results do not pile up on the cluster.
        running = as_completed(islice(pending, 4 * sum(client.nthreads().values()) + 16), loop=client.loop)
        for future in running:
            running.update(list(islice(pending, 1)))
            try:
                yield future.result()
            except KilledWorker as error:
                raise _killed("Give the Dask workers more memory.") from error
