"""Users' text on its way to a terminal, where a control character could hide or forge a verdict."""

import re

_CONTROLS = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]")


def printable(text: str) -> str:
    """With a space for each control character but the line end."""
    return _CONTROLS.sub(" ", text)
