"""Attributes that are computed on first use, and copies that share them."""

from collections.abc import Callable
from copy import copy
from typing import Any, Generic, TypeVar

T = TypeVar("T")


class lazy(Generic[T]):
    """As `functools.cached_property`, which in Python 3.11 lets only one thread at a time compute it, for all
    instances together.
    """

    def __init__(self, compute: Callable[[Any], T]) -> None:
        self._compute, self.__doc__ = compute, compute.__doc__

    def __get__(self, instance: Any, owner: type | None = None) -> T:
        if instance is None:
            return self  # type: ignore[return-value]
        value = instance.__dict__[self._compute.__name__] = self._compute(instance)
        return value


def alike(original: T, *forgotten: str, **changed: Any) -> T:
    """A copy with some attributes changed. It keeps what the original has computed, but the `forgotten`."""
    twin = copy(original)
    vars(twin).update(changed)
    for name in forgotten:
        vars(twin).pop(name, None)
    return twin
