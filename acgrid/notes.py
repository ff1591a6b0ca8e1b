"""What readers pass over or assume, for the result to repeat. They lie too deep to hand it up themselves."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

MAX_NOTES = 50

_gathered: ContextVar[list[str] | None] = ContextVar("notes", default=None)


class LeftOut(str):
    """A note on something in a file that may bear on the verdict, and is not modelled."""


class Doubt(LeftOut):
    """A note that puts the verdict itself in doubt, and so stands beside it."""


@contextmanager
def gathering_notes() -> Iterator[list[str]]:
    notes: list[str] = []
    token = _gathered.set(notes)
    try:
        yield notes
    finally:
        _gathered.reset(token)


def note(text: str) -> None:
    notes = _gathered.get()
    if notes is not None and text not in notes and (len(notes) < MAX_NOTES or isinstance(text, LeftOut)):
        notes.append(text)
