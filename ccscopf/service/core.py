"""The service without its HTTP face: the schedules, the runners and the pool."""

import contextlib
import logging
import shutil
import sqlite3
import threading
import time
from dataclasses import asdict
from pathlib import Path
from typing import Any

from ccscopf.rolling.timeline import as_utc
from ccscopf.service.alarms import Condition
from ccscopf.service.clock import Clock
from ccscopf.service.config import ClockKeys, Config, Job
from ccscopf.service.dispatch import Freshness, freshness
from ccscopf.service.firing import Schedules
from ccscopf.service.forker import Forker
from ccscopf.service.intake import Intake
from ccscopf.service.logs import log
from ccscopf.service.metrics import Metrics
from ccscopf.service.pool_keeper import PoolKeeper
from ccscopf.service.runner import Context, Runner
from ccscopf.service.store import Run, Store
from ccscopf.service.uploads import Uploads
from scheduler.pool.shared_pool import PoolSettings

LEAST_ROOM = 1 << 20  # bytes for a run's result, until one has shown that it takes more


class Service:
    def __init__(self, config: Config, state: Path, pool: PoolSettings | None) -> None:
        self.config, self.store, self.metrics = config, Store(state), Metrics(config.jobs)
        self.clock, self.keeper = _clock(config.clock, self.store), PoolKeeper(pool, self.metrics, state)
        self._remove_last_pool_folder()
        self.uploads = {name: Uploads(state / "series" / name) for name in config.jobs}
        self._forker, self._stopping, self._start_up = Forker(), threading.Event(), time.monotonic()
        self._context = Context(
            config,
            self.store,
            self.clock,
            self.metrics,
            self.uploads,
            self._forker,
            self.keeper.folder,
            self._stopping,
        )
        self._runners = {name: Runner(job, self._context) for name, job in config.jobs.items()}
        self.intake = Intake(self._context)
        self._threads = [Schedules(self._context, self._queue_changed), *self._runners.values()]
        self.metrics.ready.set_function(lambda: self.trouble() is None)
        self.metrics.workers.set_function(lambda: len(self.keeper.status.workers))
        for name in config.jobs:
            for run in filter(None, (self.store.last_good(name), self.store.last_done(name))):
                self.metrics.show(run)
        for run in self.store.queued():
            if run["job"] not in config.jobs:
                self.store.end(run, "failed", "the service file no longer has this job")
        for job in config.jobs.values():
            if job.fault:
                self.store.add_failure(job.name, job.fault)
                self.metrics.runs.labels(job.name, "failed").inc()
                log("study cannot be read", logging.ERROR, job=job.name, error=job.fault)

    def start(self) -> None:
        self._forker.start()
        self.keeper.start()
        for thread in self._threads:
            thread.start()

    def stop(self) -> None:
        """Running attempts are ended, and their runs wait for the next start."""
        self._stopping.set()
        for runner in self._runners.values():
            runner.wake.set()
        for thread in filter(threading.Thread.is_alive, self._threads):
            thread.join()
        self._forker.stop()
        self.keeper.stop()
        self.store.close()

    def alive(self) -> bool:
        return all(thread.is_alive() for thread in self._threads)

    def trouble(self) -> str | None:
        """Why the service is not ready."""
        if self._stopping.is_set():
            return "the service is stopping"
        needed = max(LEAST_ROOM, *(runner.result_bytes for runner in self._runners.values()))
        try:
            if self.store.room() < needed:
                return f"the state's disk is full: a run needs {needed / 2**20:,.1f} MiB"
        except OSError as error:
            return f"the state folder is lost: {error.strerror}"
        return self.keeper.trouble()

    def freshness(self, job: Job) -> Freshness:
        start_up = time.time() - (time.monotonic() - self._start_up)  # by the clock as it is set now
        return freshness(job, self.store, self.clock, self._context.deadline(job), start_up)

    def progress(self, job: Job) -> dict[str, Any]:
        """Of the run that is running."""
        runner = self._runners[job.name]
        progress = runner.progress
        return (asdict(progress) if progress else {}) | {"seconds": time.monotonic() - runner.began}

    def condition(self, job: Job) -> Condition:
        fresh = self.freshness(job)
        return Condition(
            job=job,
            fresh=fresh,
            last=self.store.last_ended(job.name),
            queued=len(self.store.queued(job.name)),
            measurement_age=self._measurement_age(job, fresh),
            period=self._context.period(job),
            deadline=self._context.deadline(job),
        )

    def update_metrics(self) -> None:
        """Those that change as time passes."""
        for name, job in self.config.jobs.items():
            fresh = self.freshness(job)
            self.metrics.age(name, fresh, self._measurement_age(job, fresh))

    def _measurement_age(self, job: Job, fresh: Freshness) -> float | None:
        of_last_run = fresh.good["figures"].get("measured") if fresh.good else None
        newest = max(filter(None, [self.store.fact(f"measured:{job.name}"), of_last_run]), default=None)
        return max(self.clock.now().timestamp() - newest, 0.0) / self.clock.speed if newest else None

    def submit(self, job: str, key: str | None) -> Run:
        run = self.store.submit(job, key, self.config.settings.max_queue)
        log("run accepted", run=run["id"], job=run["job"])
        self._queue_changed(job)
        return run

    def cancel(self, run: Run) -> None:
        if self.store.end(run, "cancelled", None):
            log("run cancelled", run=run["id"], job=run["job"])
            self.metrics.runs.labels(run["job"], "cancelled").inc()
            self._queue_changed(run["job"])

    def _remove_last_pool_folder(self) -> None:
        """It is left behind if the service was killed together with Ray's host."""
        left, ours = self.store.fact("pool"), [str(self.keeper.folder), str(self.store.folder)]
        if left and left[1] == ours[1] and left != ours:  # a copy of the state must spare the original's
            shutil.rmtree(left[0], ignore_errors=True)
        with contextlib.suppress(sqlite3.OperationalError):  # a full disk
            self.store.set_fact("pool", ours)

    def _queue_changed(self, job: str) -> None:
        self._runners[job].count_queue()
        self._runners[job].wake.set()


def _clock(keys: ClockKeys | None, store: Store) -> Clock:
    """A replay clock runs on through a restart. Another clock forgets the firings and steps of the last."""
    setting = [as_utc(keys.start).timestamp(), keys.speed] if keys else [0.0, 1.0]
    known = store.fact("clock")
    if known is None or known[:2] != setting:
        known = [*setting, time.time() if keys else 0.0]
        store.change_clock(known, setting[0] if keys else time.time())
    return Clock(start=known[0], speed=known[1], origin=known[2])
