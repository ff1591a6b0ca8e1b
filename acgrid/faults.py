"""Gather several faults, so that a user can mend them all in one go."""

from collections.abc import Callable, Iterable
from itertools import islice
from types import TracebackType
from typing import ParamSpec, TypeVar

from acgrid.errors import InputError

MAX_FAULTS = 20  # for each file

P = ParamSpec("P")
T = TypeVar("T")


class SeveralErrors(InputError):
    """Reads as the first of `errors`."""

    errors: tuple[InputError, ...] = ()


class Faults:
    """As a context, it notes an `InputError` and goes on after the block."""

    def __init__(self) -> None:
        self.errors: list[InputError] = []

    def __enter__(self) -> None:
        pass

    def __exit__(self, kind: object, error: BaseException | None, trace: TracebackType | None) -> bool:
        if isinstance(error, InputError):
            self.add(error)
        return isinstance(error, InputError)

    @property
    def full(self) -> bool:
        return len(self.errors) >= MAX_FAULTS

    def add(self, error: InputError) -> None:
        for one in error.errors if isinstance(error, SeveralErrors) else (error,):
            listed = [known.args for known in self.errors if known.file == one.file]
            if len(listed) < MAX_FAULTS and one.args not in listed:
                self.errors.append(one)

    def attempt(self, read: Callable[P, T], *args: P.args, **kwargs: P.kwargs) -> T | None:
        with self:
            return read(*args, **kwargs)
        return None

    def raise_any(self) -> None:
        raise_all(self.errors, len(self.errors))


def raise_all(errors: Iterable[InputError], most: int = MAX_FAULTS) -> None:
    found = tuple(islice(errors, most))
    if len(found) > 1:
        several = SeveralErrors(*found[0].args)
        several.errors = found
        raise several from None
    if found:
        raise found[0] from None


def apply_all(read: Callable[[T], object], items: Iterable[T]) -> None:
    """Go on past faulty items, and raise their errors together."""
    faults = Faults()
    for item in items:
        faults.attempt(read, item)
        if faults.full:
            break
    faults.raise_any()


def some(items: Iterable[object], most: int = 8, between: str = ", ") -> str:
    """The first few, for a message."""
    names = [str(item) for item in items]
    return between.join(names[:most]) + (f" and {len(names) - most:,} more" if len(names) > most else "")
