"""A pool of threads. The kernels release Python's lock, so on a large grid a few threads nearly add up."""

import threading
from collections.abc import Sequence
from concurrent.futures import Future
from queue import Empty, SimpleQueue
from typing import Any

from scheduler.pool.worker import Call, Pool


class ThreadPool(Pool):
    """Its threads are daemons, unlike an executor's, so that Ctrl-C need not wait for a screen to end."""

    def __init__(self, count: int) -> None:
        self._count = count

    @property
    def width(self) -> int:
        return self._count

    def run(self, calls: Sequence[Call]) -> list[Any]:
        waiting: SimpleQueue[tuple[Call, Future]] = SimpleQueue()
        answers: list[Future] = [Future() for _ in calls]
        for call, answer in zip(calls, answers, strict=True):
            waiting.put((call, answer))
        for _ in range(min(self._count, len(calls))):
            threading.Thread(target=_work_off, args=(waiting,), name="screen", daemon=True).start()
        try:
            return [answer.result() for answer in answers]
        finally:
            for answer in answers:
                answer.cancel()


def _work_off(waiting: SimpleQueue[tuple[Call, Future]]) -> None:
    while True:
        try:
            call, answer = waiting.get_nowait()
        except Empty:
            return
        if answer.set_running_or_notify_cancel():
            try:
                answer.set_result(call.run())
            except BaseException as error:
                answer.set_exception(error)
