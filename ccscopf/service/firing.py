"""Queues the runs of scheduled jobs."""

import logging
import sqlite3
import threading
from collections.abc import Callable
from datetime import UTC, datetime

from ccscopf.service.config import Job
from ccscopf.service.logs import log
from ccscopf.service.runner import Context


class Schedules(threading.Thread):
    def __init__(self, context: Context, queue_changed: Callable[[str], None]) -> None:
        super().__init__(name="schedules")
        self._context, self._queue_changed = context, queue_changed

    def run(self) -> None:
        context, waiting = self._context, dict[str, tuple[datetime, datetime]]()  # by job: since, and until
        while not context.stopping.wait(0.1):
            for name, job in context.config.jobs.items():
                now = context.clock.now()
                if job.schedule and not (name in waiting and waiting[name][0] <= now < waiting[name][1]):
                    try:
                        self._fire(job, now)
                        waiting[name] = job.schedule.latest(now), job.schedule.after(now)
                    except sqlite3.Error as error:
                        log("state cannot be written", logging.ERROR, job=name, error=str(error))
                        context.stopping.wait(2.0)

    def _fire(self, job: Job, now: datetime) -> None:
        """Queues a run for the latest firing, if that has had none."""
        assert job.schedule
        context, store = self._context, self._context.store
        firing, fired = job.schedule.latest(now), store.fact(f"fired:{job.name}")
        was_set_back = fired is not None and context.clock.is_ahead(fired)
        if was_set_back:
            last = datetime.fromtimestamp(fired, UTC)
            log("clock set back; schedule armed again", logging.WARNING, job=job.name, last_firing=last)
        if fired is None:  # a new job has missed nothing
            store.set_fact(f"fired:{job.name}", firing.timestamp())
        elif was_set_back or firing.timestamp() > fired:
            run_id, replaced = store.fire(job.name, firing.timestamp())
            log(
                "run scheduled",
                run=run_id,
                job=job.name,
                scheduled_for=firing.astimezone(UTC),
                replaced=replaced,
            )
            context.metrics.runs.labels(job.name, "cancelled").inc(replaced)
            self._queue_changed(job.name)
        context.metrics.period.labels(job.name).set(context.period(job))
