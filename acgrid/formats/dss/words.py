"""Splits a line of a script into its parameters, and writes them back so that they can mean nothing else."""

import re
from dataclasses import dataclass

_CLOSERS = {"(": ")", "[": "]", "{": "}", '"': '"', "'": "'"}
_BARE = re.compile(r"(?:(?!//)[^\s,=!])*")
_SPACE = re.compile(r"\s*")


@dataclass(frozen=True)
class Word:
    """`name=text`, or only the text."""

    name: str
    text: str
    opener: str = ""  # the bracket or quote around the text; in one, numbers are read as arithmetic

    def __str__(self) -> str:
        opener = self.opener or ("" if self.text else '"')
        value = opener + self.text + _CLOSERS.get(opener, "")
        return f"{self.name}={value}" if self.name else value


def split_words(line: str) -> list[Word]:
    """As OpenDSS does: blanks or commas separate, `!` and `//` begin a comment, and brackets do not nest."""
    words, at = [], _skip_space(line, 0)
    while at < len(line) and not line.startswith(("!", "//"), at):
        name, (text, opener, at) = "", _token(line, at)
        if line.startswith("=", at):
            name, (text, opener, at) = text, _token(line, _skip_space(line, at + 1))
        if line.startswith((",", "="), at):
            at = _skip_space(line, at + 1)
        words.append(Word(name, text, opener))
    return words


def closer_of(opener: str) -> str:
    return _CLOSERS[opener]


def quoted(text: str) -> str:
    """For a name that the engine itself gave."""
    if text and _BARE.fullmatch(text) and text[0] not in _CLOSERS:
        return text
    opener = next(opener for opener, closer in _CLOSERS.items() if closer not in text)
    return opener + text + _CLOSERS[opener]


def _token(line: str, at: int) -> tuple[str, str, int]:
    """Its text, its opener, and where the next thing starts. An open bracket ends with the line."""
    opener = line[at : at + 1]
    if opener in _CLOSERS:
        text = line[at + 1 :].partition(_CLOSERS[opener])[0]
        return text, opener, _skip_space(line, at + len(text) + 2)
    found = _BARE.match(line, at)
    assert found
    return found[0], "", _skip_space(line, found.end())


def _skip_space(line: str, at: int) -> int:
    found = _SPACE.match(line, at)
    return found.end() if found else at
