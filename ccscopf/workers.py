"""The choice of workers for a run."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Self

from threadpoolctl import threadpool_limits

from acgrid.errors import InputError
from scheduler.pool.ray_pool import RayPool
from scheduler.pool.worker import Pool

MAX_WORKERS = 1024
RAY_PAYS_FROM = 5e7  # states × buses in one screen, times the number of screens


class Workers:
    """Ray actors that outlive one call, to save their start-up::

        with ccscopf.Workers(4) as workers:
            results = [ccscopf.solve(study, workers=workers) for study in studies]

    `count` 0 works in this process. With `address`, the actors run on that cluster, by default one on each of
    its CPUs; otherwise on a private local Ray, by default one on each core.
    """

    def __init__(self, count: int | None = None, address: str | None = None) -> None:
        self._pool = _new_pool(count, address, eager=False)

    def close(self) -> None:
        self._pool.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


@contextmanager
def pool_for(workers: int | Workers | None, address: str | None, work: float) -> Iterator[Pool]:
    """Left to choose, it starts Ray for much `work`, and works in this process until Ray is up."""
    with threadpool_limits(1):
        if isinstance(workers, Workers):
            yield workers._pool
            return
        automatic = workers is None and address is None
        pool = _new_pool(
            0 if automatic and (work < RAY_PAYS_FROM or _cores() < 2) else workers, address, automatic
        )
        try:
            yield pool
        finally:
            pool.close()


def _new_pool(count: int | None, address: str | None, eager: bool) -> Pool:
    count = actor_count(count, address)
    return Pool() if count == 0 else RayPool(count, address, eager)


def actor_count(count: int | None, address: str | None) -> int | None:
    """None leaves it to the cluster's size."""
    if count is not None and not 0 <= count <= MAX_WORKERS:
        raise InputError("workers", "", f"should be from 0 to {MAX_WORKERS}, but is {count}")
    if count == 0 and address:
        raise InputError("workers", "", "0 works in this process, so it cannot go with an address")
    return _cores() if count is None and address is None else count


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
