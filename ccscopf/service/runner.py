"""Works off the queue of one job. Each job has its own, so a long run delays no other job."""

import logging
import multiprocessing
import shutil
import sqlite3
import threading
import time
import uuid
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path

from ccscopf.service import attempt
from ccscopf.service.attempt import Order, Report
from ccscopf.service.clock import Clock
from ccscopf.service.config import Config, Job
from ccscopf.service.logs import log
from ccscopf.service.metrics import Metrics
from ccscopf.service.series import upload_folder
from ccscopf.service.store import Run, Store

UNSCHEDULED_DEADLINE, LEAST_TIMEOUT = 3600.0, 120.0


@dataclass(frozen=True)
class Context:
    config: Config
    store: Store
    clock: Clock
    metrics: Metrics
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
        if not self._store.begin(run):
            return
        self.count_queue()
        folder, deadline = self._store.scratch / uuid.uuid4().hex, self._context.deadline(self._job)
        try:
            report = self._attempt(run, self._order(run, folder, deadline), deadline)
            if report and not report.error:
                self._commit(run, folder, report, deadline)
        except Exception as error:  # whatever went wrong, the run must not stay running
            report = Report(f"the run could not be carried out: {error}", final=False)
        finally:
            shutil.rmtree(folder, ignore_errors=True)
        while report is None or report.error:
            try:
                self._settle(run, report)
                break
            except sqlite3.Error:  # a full disk; after a restart it would be queued again
                if self._context.stopping.wait(2.0):
                    raise
        settings = self._context.config.settings
        self._store.prune(self._job.name, settings.keep_runs, settings.keep_days)

    def _order(self, run: Run, folder: Path, deadline: float) -> Order:
        context, store, job = self._context, self._store, self._job
        last, waited = store.last_good(job.name), time.time() - run["submitted"]
        return Order(
            job=job,
            run_id=run["id"],
            folder=folder,
            uploads=upload_folder(store.folder, job),
            pool_folder=context.pool_folder,
            now=context.clock.now(),
            scheduled_for=datetime.fromtimestamp(run["scheduled_for"], UTC) if run["scheduled_for"] else None,
            seconds=max(deadline - waited, deadline / 2),
            background=deadline > min(map(context.deadline, context.config.jobs.values())),
            steps=store.steps(job.name),
            # A retry starts cold, in case the warm start is what broke it.
            warm_from=(store.run_folder(last), last["figures"]) if last and not run["attempts"] else None,
            solver=context.config.solver,
        )

    def _attempt(self, run: Run, order: Order, deadline: float) -> Report | None:
        """None if the run was cancelled or the service is stopping."""
        context = multiprocessing.get_context("forkserver")
        ours, theirs = context.Pipe(duplex=False)
        process = context.Process(target=attempt.main, args=(order, theirs))
        with ours:
            with theirs:
                process.start()
            log("run started", run=run["id"], job=run["job"], attempt=run["attempts"] + 1, pid=process.pid)
            timeout = self._job.keys.timeout_seconds or max(2 * deadline, LEAST_TIMEOUT)
            end = time.monotonic() + timeout
            try:
                while not ours.poll(0.2):
                    if self._context.stopping.is_set() or self._cancelled(run):
                        return None
                    if time.monotonic() > end:
                        return Report(f"the solver gave no answer in {timeout:g} s", final=False)
                return ours.recv()
            except EOFError:
                process.join(5)
                return Report(f"the solver's process ended with code {process.exitcode}", final=False)
            finally:
                process.kill()
                process.join()
                process.close()

    def _cancelled(self, run: Run) -> bool:
        current = self._store.get(run["id"])
        return current is None or current["state"] != "running"

    def _commit(self, run: Run, folder: Path, report: Report, deadline: float) -> None:
        if self._store.commit(run, folder, report.status, report.figures, report.steps) and (
            done := self._store.get(run["id"])
        ):
            self._context.metrics.count(done)
            self._context.metrics.late.labels(run["job"]).inc(done["finished"] - done["submitted"] > deadline)
            log("run done", run=run["id"], job=run["job"], status=report.status, **report.figures)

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
