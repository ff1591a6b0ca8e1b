"""The service without its HTTP face: the schedules, the runners and the pool."""

import contextlib
import logging
import shutil
import sqlite3
import threading
import time
from datetime import UTC, datetime
from pathlib import Path

from ccscopf.rolling.timeline import as_utc
from ccscopf.service.alarms import Condition
from ccscopf.service.clock import Clock
from ccscopf.service.config import ClockKeys, Config, Job
from ccscopf.service.dispatch import Freshness, freshness
from ccscopf.service.forker import Forker
from ccscopf.service.logs import log
from ccscopf.service.metrics import Metrics
from ccscopf.service.pool_keeper import PoolKeeper
from ccscopf.service.runner import Context, Runner
from ccscopf.service.store import Run, Store
from ccscopf.service.uploads import Kind, Uploads
from ccscopf.service.vetting import Answer, Upload, accept
from scheduler.pool.shared_pool import PoolSettings

LEAST_ROOM = 1 << 20  # bytes for a run's result, until one has shown that it takes more


class Service:
    def __init__(self, config: Config, state: Path, pool: PoolSettings | None) -> None:
        self.config, self.store, self.metrics = config, Store(state), Metrics(config.jobs)
        self.clock, self.keeper = _clock(config.clock, self.store), PoolKeeper(pool, self.metrics, state)
        self._remove_last_pool_folder()
        self.uploads = {name: Uploads(state / "series" / name) for name in config.jobs}
        self._forker, self._stopping, self._start_up = Forker(), threading.Event(), time.time()
        self._accepting = {name: threading.Lock() for name in config.jobs}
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
        self._threads = [
            threading.Thread(target=self._follow_schedules, name="schedules"),
            *self._runners.values(),
        ]
        self.metrics.ready.set_function(lambda: self.trouble() is None)
        self.metrics.workers.set_function(lambda: len(self.keeper.status.workers))
        for name in config.jobs:
            for run in filter(None, (self.store.last_good(name), self.store.last_done(name))):
                self.metrics.show(run)
        for run in self.store.queued():
            if run["job"] not in config.jobs:
                self.store.end(run, "failed", "the service file no longer has this job")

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
        return freshness(job, self.store, self.clock, self._context.deadline(job), self._start_up)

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
        return (self.clock.now().timestamp() - newest) / self.clock.speed if newest else None

    def upload(self, job: Job, upload: Upload) -> Answer:
        with self._accepting[job.name], self.store.scratch() as scratch:
            answer = accept(upload, job, self.uploads[job.name], scratch, self.clock.now())
            if upload.kind == "state":
                self.store.set_fact(
                    f"measured:{job.name}", datetime.fromisoformat(answer["last"]).timestamp()
                )
        log("upload accepted", job=job.name, kind=upload.kind, **answer)
        return answer

    def withdraw(self, job: Job, kind: Kind) -> bool:
        with self._accepting[job.name]:
            if not self.uploads[job.name].withdraw(kind):
                return False
            if kind == "state":
                self.store.set_fact(f"measured:{job.name}", None)
        log("upload withdrawn", job=job.name, kind=kind)
        return True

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

    def _follow_schedules(self) -> None:
        due: dict[str, datetime] = {}
        while not self._stopping.wait(0.1):
            for name, job in self.config.jobs.items():
                if job.schedule and (name not in due or due[name] <= self.clock.now()):
                    try:
                        due[name] = self._fire(job)
                    except sqlite3.Error as error:
                        log("state cannot be written", logging.ERROR, job=name, error=str(error))
                        self._stopping.wait(2.0)

    def _fire(self, job: Job) -> datetime:
        """Queues a run for the latest firing that has had none, and returns the next firing."""
        assert job.schedule
        now, fired = self.clock.now(), self.store.fact(f"fired:{job.name}")
        firing = job.schedule.latest(now).timestamp()
        if fired is None:  # a new job has missed nothing
            self.store.set_fact(f"fired:{job.name}", firing)
        elif firing > fired:
            run_id, replaced = self.store.fire(job.name, firing)
            log(
                "run scheduled",
                run=run_id,
                job=job.name,
                scheduled_for=datetime.fromtimestamp(firing, UTC),
                replaced=replaced,
            )
            self.metrics.runs.labels(job.name, "cancelled").inc(replaced)
            self._queue_changed(job.name)
        self.metrics.period.labels(job.name).set(self._context.period(job))
        return job.schedule.after(now)


def _clock(keys: ClockKeys | None, store: Store) -> Clock:
    """A replay clock runs on through a restart. Another clock forgets the firings and steps of the last."""
    setting = [as_utc(keys.start).timestamp(), keys.speed] if keys else [0.0, 1.0]
    known = store.fact("clock")
    if known is None or known[:2] != setting:
        known = [*setting, time.time() if keys else 0.0]
        store.change_clock(known)
    return Clock(start=known[0], speed=known[1], origin=known[2])
