"""Takes uploads in. The service's own process only stores them, and never reads what they say."""

import threading
from contextlib import closing
from datetime import datetime

from ccscopf.service.config import Job
from ccscopf.service.logs import log
from ccscopf.service.runner import Context
from ccscopf.service.uploads import Kind
from ccscopf.service.vetting import Answer, Upload, Vetted, Vetting


class RefusedError(Exception):
    pass


class Intake:
    def __init__(self, context: Context) -> None:
        self._context, self._store = context, context.store
        self._changing = {name: threading.Lock() for name in context.config.jobs}
        for uploads in context.uploads.values():
            uploads.tidy()

    def accept(self, job: Job, upload: Upload) -> Answer:
        """It replaces the one in force only if the next run could use it."""
        context, uploads = self._context, self._context.uploads[job.name]
        with self._changing[job.name], self._store.scratch() as scratch:
            task = Vetting(
                upload, job, scratch, context.clock.now(), context.config.settings.upload_memory_mb
            )
            uploads.snapshot(task.in_force.folder)
            vetted = self._vet(task)
            about = {"name": upload.name} | {key: vetted.answer.get(key) for key in ("first", "last")}
            uploads.put(upload.kind, vetted.suffix, upload.body.read_bytes(), vetted.listing, about)
            if upload.kind == "state":
                measured = datetime.fromisoformat(vetted.answer["last"])
                self._store.set_fact(f"measured:{job.name}", measured.timestamp())
        log("upload accepted", job=job.name, kind=upload.kind, **vetted.answer)
        return vetted.answer

    def withdraw(self, job: Job, kind: Kind) -> bool:
        with self._changing[job.name]:
            if not self._context.uploads[job.name].withdraw(kind):
                return False
            if kind == "state":
                self._store.set_fact(f"measured:{job.name}", None)
        log("upload withdrawn", job=job.name, kind=kind)
        return True

    def _vet(self, task: Vetting) -> Vetted:
        context, name = self._context, task.upload.name or task.upload.kind
        seconds = context.config.settings.upload_seconds
        asking = context.forker.ask(task, seconds, lambda: not context.stopping.is_set(), lambda _: None)
        try:
            with closing(asking) as messages:
                outcome = next(messages, f"{name}: the service is stopping")
        except TimeoutError:
            outcome = f"{name}: reading it takes longer than the limit of {seconds:g} s"
        except (EOFError, ConnectionError):
            outcome = (
                f"{name}: its reader crashed, as it may at the limit of {task.memory_mb:,g} MB of memory"
            )
        if isinstance(outcome, Vetted):
            return outcome
        raise outcome if isinstance(outcome, Exception) else RefusedError(outcome)
