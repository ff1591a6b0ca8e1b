"""The part of MATLAB's syntax that case files use: literals assigned to the fields of one struct.

Nothing is evaluated. A statement that would need evaluating is refused, since skipping it could change the
grid without a word.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass

from acgrid.errors import InputError

# Stands for a line end after "...": white space to `str.split`, yet still there when lines are counted.
_JOIN = "\v"
_GAP = r"[^\S\n]*"

# A quote straight after a value is the transpose operator, not the start of a string.
_STRING_OR_END = re.compile(r"""(?<![\w\])}.'])'(?:[^']|'')*+'|"(?:[^"]|"")*+"|[%#]|\.\.\.""")
_BETWEEN = re.compile(r"[\s;,]*")
_FUNCTION = re.compile(rf"function\b{_GAP}(\[[^\]]*\]|\w+){_GAP}={_GAP}[^\s;,(]+{_GAP}(?:\([^)]*\))?")
_ASSIGNMENT = re.compile(
    rf"(\w+)\.([\w.]+){_GAP}={_GAP}(\[[^\[\]]*\]|\{{[^{{}}]*\}}|'\w*'|[\w.+-]+){_GAP}(?=[;,\n]|\Z)"
)
_UNCLOSED = re.compile(r"(\w+\.[\w.]+)\s*=\s*(?:\[[^\]=]*+|\{[^}=]*+)(?:=|\Z)")
_NO_EFFECT = re.compile(rf"define_constants\b|\[[\w\s,~]*\]{_GAP}={_GAP}idx_\w+")
_EMPTY_STRUCT = re.compile(rf"\w+{_GAP}={_GAP}struct(?:\({_GAP}\))?{_GAP}(?=[;\n])")
_END = re.compile(r"(?:(?:endfunction|end|return)\b[\s;,]*)+\Z")
_VERSION_1_TABLE = re.compile(r"(?:baseMVA|bus|gen|branch)\s*=")
_NUMBER = re.compile(r"[+-]?(?:(?:\d+\.?\d*|\.\d+)(?:[ed][+-]?\d+)?|inf|nan)", re.IGNORECASE)
_FORTRAN_EXPONENT = str.maketrans("dD", "ee")

VERSION_1 = "version 1 case files are not supported; convert it with MATPOWER's loadcase and savecase"


@dataclass(frozen=True)
class Field:
    """``mpc.name = literal``. Strings in the literal keep their letters and digits only."""

    file: str
    line: int
    name: str
    literal: str

    @property
    def is_text(self) -> bool:
        return self.literal.startswith(("'", "{")) or self.literal.lstrip("[ \t\n").startswith("'")

    @property
    def is_empty(self) -> bool:
        return not self.literal.strip("[]{}';, \t\n" + _JOIN)

    def error(self, cause: str, line: int | None = None) -> InputError:
        return InputError(self.file, f"line {line or self.line} (mpc.{self.name})", cause)

    def rows(self) -> tuple[list[list[float]], list[int]]:
        """The rows of a numeric literal, and the line on which each starts."""
        rows, lines, line = [], [], self.line
        for text in self.literal.strip("[]").replace(",", " ").split("\n"):
            for part in text.split(";"):
                if words := part.split():
                    lines.append(line + part.count(_JOIN, 0, part.index(words[0])))
                    rows.append(self._numbers(words, lines[-1], plain="_" not in part))
                line += part.count(_JOIN)
            line += 1
        return rows, lines

    def _numbers(self, words: list[str], line: int, plain: bool) -> list[float]:
        if plain:  # `float` would take 1_0 for ten
            try:
                return list(map(float, words))
            except ValueError:
                pass
        for word in words:
            if not _NUMBER.fullmatch(word):
                raise self.error(f"{word[:40]!r} is not a number, and expressions are not evaluated", line)
        return [float(word.translate(_FORTRAN_EXPONENT)) for word in words]


def fields(file: str, text: str) -> Iterator[Field]:
    """The assignments of a case file, in order."""
    source = text.replace(_JOIN, " ").split("\n")
    code = "".join(_without_comments(file, source))
    struct, position, line, counted = None, 0, 1, 0
    while True:
        if between := _BETWEEN.match(code, position):
            position = between.end()
        if position == len(code) or _END.match(code, position):
            return
        line += code.count("\n", counted, position) + code.count(_JOIN, counted, position)
        counted = position
        if struct is None and (match := _FUNCTION.match(code, position)):
            struct = match[1].strip("[]").strip()
            if not struct.isidentifier():
                raise InputError(file, f"line {line}", VERSION_1)
        elif (match := _ASSIGNMENT.match(code, position)) and struct in (None, match[1]):
            struct = match[1]
            yield Field(file, line + code.count(_JOIN, position, match.start(3)), match[2], match[3])
        elif not (match := _NO_EFFECT.match(code, position) or _EMPTY_STRUCT.match(code, position)):
            raise InputError(file, f"line {line}", _refusal(code, position, source[line - 1], struct))
        position = match.end()


def _refusal(code: str, position: int, source: str, struct: str | None) -> str:
    shown = " ".join(source.split())
    shown = shown if len(shown) <= 80 else shown[:77] + "..."
    if unclosed := _UNCLOSED.match(code, position):
        return f"the bracket that opens {unclosed[1]} is never closed; is the file cut short?"
    if struct is None:
        if _VERSION_1_TABLE.match(code, position):
            return VERSION_1
        return f"not a MATPOWER case: expected `function mpc = NAME`, found `{shown}`"
    return (
        f"the statement `{shown}` is not supported: only plain values assigned to fields of {struct} are "
        "read. Put its effect into the tables, for example with MATPOWER's loadcase and savecase"
    )


def _without_comments(file: str, source: list[str]) -> Iterator[str]:
    """Each line's code, with its line end."""
    open_blocks: list[int] = []
    for number, line in enumerate(source, 1):
        bare = line.strip()
        if bare in ("%{", "#{"):
            open_blocks.append(number)
        elif open_blocks and bare in ("%}", "#}"):
            open_blocks.pop()
        yield "\n" if open_blocks or bare.startswith("%") else _code(line)
    if open_blocks:
        raise InputError(file, f"line {open_blocks[0]}", "this block comment is never closed with %}")


def _code(line: str) -> str:
    head = line.partition("%")[0]
    if "'" not in head and '"' not in head and "#" not in head and "..." not in head:
        return head + "\n"
    code, position = [], 0
    for match in _STRING_OR_END.finditer(line):
        code.append(line[position : match.start()])
        if match[0] in ("%", "#", "..."):
            return "".join(code) + (_JOIN if match[0] == "..." else "\n")
        code.append("'" + re.sub(r"\W", "", match[0]) + "'")  # so no bracket in a name ends a table
        position = match.end()
    return "".join(code) + line[position:] + "\n"
