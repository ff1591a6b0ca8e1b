"""The choice of workers for a run."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Self

from threadpoolctl import threadpool_limits

from acgrid.errors import InputError
from scheduler.pool.ray_pool import RayPool
from scheduler.pool.threads import ThreadPool
from scheduler.pool.worker import Pool

MAX_WORKERS = 1024
RAY_PAYS_FROM = 5e8  # states × buses in one screen, times the number of screens
RAY_PAYS_FROM_WITHOUT_THREADS = RAY_PAYS_FROM / 10
THREADS_PAY_FROM = 500  # buses; on a smaller grid, threads mostly wait for Python's lock
MOST_THREADS = 4


class Workers:
    """Ray actors that outlive one call, to save their start-up::

        with ccscopf.Workers(4) as workers:
            results = [ccscopf.solve(study, workers=workers) for study in studies]

    `count` 0 works in this process. With `address`, the actors run on that cluster, by default one on each of
    its CPUs; otherwise on a private local Ray, by default one on each core.
    """

    def __init__(self, count: int | None = None, address: str | None = None) -> None:
        self._pool = _chosen_pool(count, address)

    def close(self) -> None:
        self._pool.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


@contextmanager
def pool_for(workers: int | Workers | None, address: str | None, work: float, buses: int) -> Iterator[Pool]:
    with threadpool_limits(1):
        if isinstance(workers, Workers):
            yield workers._pool
            return
        pool = (
            _default_pool(work, buses)
            if workers is None and address is None
            else _chosen_pool(workers, address)
        )
        try:
            yield pool
        finally:
            pool.close()


def _chosen_pool(count: int | None, address: str | None) -> Pool:
    count = actor_count(count, address)
    return Pool() if count == 0 else RayPool(count, address)


def _default_pool(work: float, buses: int) -> Pool:
    """It works in this process, and for much work only until Ray is up. Where threads can use all the cores,
    Ray has little to add.
    """
    if buses < THREADS_PAY_FROM and work < RAY_PAYS_FROM_WITHOUT_THREADS:
        return Pool()
    count = cores()
    threads = min(count, MOST_THREADS) if buses >= THREADS_PAY_FROM else 1
    local = ThreadPool(threads) if threads > 1 else Pool()
    pays_from = RAY_PAYS_FROM if threads == count else RAY_PAYS_FROM_WITHOUT_THREADS
    return RayPool(count, eager=True, local=local) if count > 1 and work >= pays_from else local


def actor_count(count: int | None, address: str | None) -> int | None:
    """None leaves it to the cluster's size."""
    if count is not None and not 0 <= count <= MAX_WORKERS:
        raise InputError("workers", "", f"should be from 0 to {MAX_WORKERS}, but is {count}")
    if count == 0 and address:
        raise InputError("workers", "", "0 works in this process, so it cannot go with an address")
    return cores() if count is None and address is None else count


def cores() -> int:
    """That this process may use, by its affinity and its container's CPU quota."""
    import joblib

    return joblib.cpu_count()
