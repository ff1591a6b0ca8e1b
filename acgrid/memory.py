"""Input that is no file. It takes a file's form, so that it meets the same readers and the same checks."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    _OfThisSystem = Path
else:
    _OfThisSystem = type(Path())


class InMemory(_OfThisSystem):
    """A path that holds its own content. Its name is for messages, and its suffix chooses the reader."""

    content: bytes = b""
    edited_from: Path | None = None  # for the tables of a case: the file that they were taken from

    @classmethod
    def of(cls, name: str, content: bytes, edited_from: Path | None = None) -> "InMemory":
        path = cls(name)
        path.content, path.edited_from = content, edited_from
        return path

    def read_bytes(self) -> bytes:
        return self.content

    def __reduce__(self) -> tuple[Any, ...]:
        return InMemory.of, (str(self), self.content, self.edited_from)
