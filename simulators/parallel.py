"""One map over seeded jobs, on this machine's cores or on a Dask cluster, with the same results on either."""

import multiprocessing
import os
import time
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import TypeVar

import numpy as np

from drivers.errors import InputError

Item = TypeVar("Item")
Result = TypeVar("Result")

PATIENCE_S = 30.0


def map_seeded(
    job: Callable[[Item, np.random.Generator], Result],
    items: Iterable[Item],
    seed: int,
    *,
    scheduler: str | None = None,
    processes: int | None = None,
    patience_s: float = PATIENCE_S,
) -> list[Result]:
    """`job(item, generator)` for each item, in the items' order.

    A job's generator depends only on `seed` and the item's position, so a job that is run again after its
    worker died gives the same result, and more items leave the earlier results as they were.
    `job` must be importable by the workers: a module's function, or a `functools.partial` of one.
    Without a `scheduler` the jobs run on `processes` local processes, by default one a core.
    A scheduler that is silent or has no worker for `patience_s` is an `InputError`.
    """
    if seed < 0:
        raise InputError(f"the seed must be 0 or more, not {seed}")
    calls = [partial(_run, job, item, seed, position) for position, item in enumerate(items)]
    if scheduler is not None:
        return _on_cluster(calls, scheduler, patience_s)
    processes = min(processes or _cores(), len(calls))
    if processes <= 1:
        return [call() for call in calls]
    # A fork would copy the locks of the caller's threads.
    pool = ProcessPoolExecutor(processes, multiprocessing.get_context("spawn"))
    try:
        return [future.result() for future in [pool.submit(call) for call in calls]]
    finally:
        pool.shutdown(cancel_futures=True)


def _run(job: Callable[[Item, np.random.Generator], Result], item: Item, seed: int, position: int) -> Result:
    return job(item, np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(position,))))


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _on_cluster(calls: Sequence[Callable[[], Result]], address: str, patience_s: float) -> list[Result]:
    from distributed import Client, KilledWorker

    if not address.strip():  # Dask would start a cluster of its own
        raise InputError("--scheduler: the address is empty")
    try:
        client = Client(address, timeout=patience_s, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"--scheduler {address}: no Dask scheduler answers there ({error})") from error
    with client:
        futures = [client.submit(call, pure=False) for call in calls]
        results: list[Result] = []
        staffed_at = time.monotonic()
        try:
            for future in futures:
                while not future.done():
                    time.sleep(0.05)
                    if client.nthreads():
                        staffed_at = time.monotonic()
                    elif time.monotonic() - staffed_at > patience_s:
                        raise InputError(f"--scheduler {address}: it has had no worker for {patience_s:g} s")
                results.append(future.result())
        except KilledWorker as error:
            raise InputError(
                f"--scheduler {address}: job {len(results)} kills each of its workers"
            ) from error
        except Exception as error:
            if client.status == "running":
                raise
            raise InputError(f"--scheduler {address}: the scheduler went away") from error
        return results
