"""Works off the queue of one job. Each job has its own, so a long run delays no other job."""

import logging
import sqlite3
import threading
import time
from contextlib import closing
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path

from ccscopf.service.attempt import Order, Progress, Report
from ccscopf.service.clock import Clock
from ccscopf.service.config import Config, Job
from ccscopf.service.forker import Forker
from ccscopf.service.inputs import Occasion
from ccscopf.service.logs import log
from ccscopf.service.metrics import Metrics
from ccscopf.service.store import Run, Store
from ccscopf.service.uploads import Uploads

UNSCHEDULED_DEADLINE, LEAST_TIMEOUT = 3600.0, 120.0


@dataclass(frozen=True)
class Context:
    config: Config
    store: Store
    clock: Clock
    metrics: Metrics
    uploads: dict[str, Uploads]  # by job
    forker: Forker
    pool_folder: Path
    stopping: threading.Event

    def period(self, job: Job) -> float | None:
        """Real seconds between the job's last firing and its next."""
        now, schedule = self.clock.now(), job.schedule
        return (
            (schedule.after(now) - schedule.latest(now)).total_seconds() / self.clock.speed
            if schedule
            else None
        )

    def deadline(self, job: Job) -> float:
        return job.keys.deadline_seconds or min(
            self.period(job) or UNSCHEDULED_DEADLINE, UNSCHEDULED_DEADLINE
        )


class Runner(threading.Thread):
    def __init__(self, job: Job, context: Context) -> None:
        super().__init__(name=f"job {job.name}")
        self.wake = threading.Event()
        self.result_bytes = 0  # of its last run
        self.progress: Progress | None = None  # of the run in hand
        self.began = time.monotonic()  # likewise
        self._job, self._context, self._store = job, context, context.store

    def run(self) -> None:
        while not self._context.stopping.is_set():
            self.wake.clear()
            try:
                if waiting := self.count_queue():
                    self._work(waiting[0])
                    continue
            except (OSError, sqlite3.Error) as error:
                log("state cannot be written", logging.ERROR, job=self._job.name, error=str(error))
            self.wake.wait(2.0)

    def count_queue(self) -> list[Run]:
        waiting = self._store.queued(self._job.name)
        self._context.metrics.queue.labels(self._job.name).set(len(waiting))
        return waiting

    def _work(self, run: Run) -> None:
        self.progress, self.began = None, time.monotonic()
        if not self._store.begin(run):
            return
        self.count_queue()
        deadline = self._context.deadline(self._job)
        try:
            with self._store.scratch() as scratch:
                order = self._order(run, scratch, deadline)
                self._context.uploads[self._job.name].snapshot(order.uploads)
                report = self._attempt(run, order, deadline)
                if report and not report.error:
                    self._commit(run, order.folder, report, deadline)
        except Exception as error:  # whatever went wrong, the run must not stay running
            report = Report(f"the run could not be carried out: {error}", final=False)
        while report is None or report.error:
            try:
                self._settle(run, report)
                break
            except sqlite3.Error:  # a full disk; after a restart it would be queued again
                if self._context.stopping.wait(2.0):
                    raise
        settings, now = self._context.config.settings, self._context.clock.now().timestamp()
        self._store.prune(self._job.name, settings.keep_runs, settings.keep_days, now)

    def _order(self, run: Run, scratch: Path, deadline: float) -> Order:
        context, store, job = self._context, self._store, self._job
        last, waited = store.last_good(job.name), max(time.time() - run["submitted"], 0.0)
        now, firing = context.clock.now(), run["scheduled_for"]
        plans = store.plans(job.keys.follows, now.timestamp()) if job.keys.follows else []
        return Order(
            job=job,
            run_id=run["id"],
            scratch=scratch,
            pool_folder=context.pool_folder,
            occasion=Occasion(now, datetime.fromtimestamp(firing, UTC) if firing else None),
            seconds=max(deadline - waited, deadline / 2),
            background=deadline > min(map(context.deadline, context.config.jobs.values())),
            steps=store.steps(job.name) if job.window != "study" else [],
            plans=list(map(store.run_folder, plans)),
            # A retry starts cold, in case the warm start is what broke it.
            warm_from=(store.run_folder(last), last["figures"]) if last and not run["attempts"] else None,
            solver=context.config.solver,
            readings=store.readings(job.name),
            served=store.served(job.name),
        )

    def _attempt(self, run: Run, order: Order, deadline: float) -> Report | None:
        """None if the run was cancelled or the service is stopping."""
        timeout = self._job.keys.timeout_seconds or max(2 * deadline, LEAST_TIMEOUT)

        def is_wanted() -> bool:
            return not (self._context.stopping.is_set() or self._cancelled(run))

        def on_start(pid: int) -> None:
            log("run started", run=run["id"], job=run["job"], attempt=run["attempts"] + 1, pid=pid)

        try:
            with closing(self._context.forker.ask(order, timeout, is_wanted, on_start)) as messages:
                for message in messages:
                    if isinstance(message, Report):
                        return message
                    self.progress = message
        except TimeoutError:
            return Report(f"the solver gave no answer in {timeout:g} s", final=False)
        except (EOFError, ConnectionError):
            return Report("the solver's process crashed, or was killed, as for want of memory", final=False)
        return None

    def _cancelled(self, run: Run) -> bool:
        current = self._store.get(run["id"])
        return current is None or current["state"] != "running"

    def _commit(self, run: Run, folder: Path, report: Report, deadline: float) -> None:
        self.result_bytes = sum(path.stat().st_size for path in folder.rglob("*"))
        if self._store.commit(run, folder, report.status, report.figures, report.steps, report.learnt) and (
            done := self._store.get(run["id"])
        ):
            self._context.metrics.count(done)
            self._context.metrics.late.labels(run["job"]).inc(done["finished"] - done["submitted"] > deadline)
            figures = {name: own for name, own in report.figures.items() if name != "realised_risk_by_day"}
            log("run done", run=run["id"], job=run["job"], status=report.status, **figures)

    def _settle(self, run: Run, report: Report | None) -> None:
        if report is None:
            self._store.requeue(run, None)
            return
        last = report.final or run["attempts"] + 1 >= self._job.keys.attempts
        if self._store.end(run, "failed", report.error) if last else self._store.requeue(run, report.error):
            self._context.metrics.retries.labels(run["job"]).inc(not report.final)
            self._context.metrics.runs.labels(run["job"], "failed").inc(last)
            log(
                "run failed" if last else "attempt lost",
                logging.ERROR,
                run=run["id"],
                job=run["job"],
                error=report.error,
            )
