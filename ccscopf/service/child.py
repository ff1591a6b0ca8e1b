"""What a forked process does: one attempt at a run, or the vetting of one upload."""

import os
import tempfile
import threading
from multiprocessing.connection import Connection

from ccscopf.service.attempt import Order, carry_out
from ccscopf.service.vetting import Vetting, vet


def main(service: Connection) -> None:
    service.send(os.getpid())
    task: Order | Vetting = service.recv()
    threading.Thread(target=_end_with, args=(service,), daemon=True).start()
    tempfile.tempdir = os.environ["TMPDIR"] = str(task.scratch)
    if isinstance(task, Order):
        service.send(carry_out(task, service.send))
        return
    try:
        service.send(vet(task))
    except Exception as error:  # the service answers for it
        service.send(error if isinstance(error, OSError) else RuntimeError(repr(error)))


def _end_with(service: Connection) -> None:
    service.poll(None)  # it sends nothing more, so this returns when it closes
    os._exit(1)
