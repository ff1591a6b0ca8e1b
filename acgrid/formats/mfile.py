"""The part of MATLAB's syntax that case files use: literals assigned to one struct, and arithmetic.

Any other statement is refused, since skipping it could change the grid without a word.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass

from acgrid.errors import InputError
from acgrid.faults import Faults
from acgrid.formats.arithmetic import Scope, Unreadable

MAX_STATEMENTS = 20_000
MAX_LINES = 3_000_000

# Stands for a line end after "...": white space to `str.split`, yet still there when lines are counted.
_JOIN = "\v"
_GAP = r"[^\S\n]*+"

# A quote straight after a value is the transpose operator, not the start of a string.
_STRING_OR_END = re.compile(r"""(?<![\w\])}.'])'(?:[^']|'')*+'|"(?:[^"]|"")*+"|[%#]|\.\.\.""")
_HEX_STRING = re.compile(r"(?<![\w\])}.'])'((?:[0-9a-f]{2})*+)'")
_BETWEEN = re.compile(r"[\s;,]*")
_FUNCTION = re.compile(rf"function\b{_GAP}(\[[^\]]*\]|\w+){_GAP}={_GAP}[^\s;,(]+{_GAP}(?:\([^)]*\))?")
_ASSIGNMENT = re.compile(
    rf"(\w+)\.([\w.]+){_GAP}={_GAP}(\[[^\[\]]*\]|\{{[^{{}}]*\}}|'\w*'|[\w.+-]+){_GAP}(?=[;,\n]|\Z)"
)
_UNCLOSED = re.compile(r"(\w+\.[\w.]+)\s*=\s*(?:\[[^\]=]*+|\{[^}=]*+)(?:=|\Z)")
_MATRIX = re.compile(rf"(\w+){_GAP}={_GAP}(\[[^\[\]]*\]){_GAP}(?=[;,\n]|\Z)")
_NO_EFFECT = re.compile(r"define_constants\b")
_ARITHMETIC = re.compile(rf"(?:\[[\w\s,~]*+\]|[\w.]++{_GAP}(?:\([^=;\n]*\))?){_GAP}=[^;\n]*")
# A block that a switch turns off. With no keyword inside, its first `end` is its own.
_IF = re.compile(
    r"if\b([^;,\n]*+)(?:(?!\b(?:if|else|elseif|for|while|switch|try|end|endif)\b).)*+(?:end|endif)(?=\s*[;\n])",
    re.DOTALL,
)
_EMPTY_STRUCT = re.compile(rf"\w+{_GAP}={_GAP}struct(?:\({_GAP}\))?{_GAP}(?=[;\n])")
_END = re.compile(r"(?:(?:endfunction|end|return)\b[\s;,]*)+\Z")
_VERSION_1_TABLE = re.compile(r"(?:baseMVA|bus|gen|branch)\s*=")
_NUMBER = re.compile(r"[+-]?(?:(?:\d++\.?\d*+|\.\d+)(?:[ed][+-]?\d+)?|inf|nan)", re.IGNORECASE)
_FORTRAN_EXPONENT = str.maketrans("dD", "ee")

VERSION_1 = "version 1 case files are not supported; convert it with MATPOWER's loadcase and savecase"


@dataclass(frozen=True)
class Field:
    """``mpc.name = literal``. Strings in the literal are in hexadecimal; `texts` reads them."""

    file: str
    line: int
    name: str
    literal: str
    struct: str = "mpc"

    @property
    def is_text(self) -> bool:
        return self.literal.startswith(("'", "{")) or self.literal.lstrip("[ \t\n").startswith("'")

    @property
    def is_empty(self) -> bool:
        return not self.literal.strip("[]{}';, \t\n" + _JOIN)

    def texts(self) -> list[list[str]]:
        """The strings of each row that has any."""
        rows = (_HEX_STRING.findall(row) for row in re.split(r"[;\n]", self.literal))
        return [[bytes.fromhex(each).decode(errors="replace") for each in row] for row in rows if row]

    def error(self, cause: str, line: int | None = None) -> InputError:
        label = f"mpc.{self.name}" if self.struct else self.name
        return InputError(self.file, f"line {line or self.line} ({label})", cause)

    def count_rows(self) -> int:
        """Far quicker than reading them."""
        return sum(
            not part.isspace() for part in self.literal.strip("[]").replace(";", "\n").split("\n") if part
        )

    def rows(self, scope: Scope) -> tuple[list[list[float]], list[int]]:
        """The rows of a numeric literal, and the line on which each starts."""
        rows, lines, line, faults = [], [], self.line, Faults()
        if self.literal.count(";") > MAX_LINES:
            raise self.error(f"the table is longer than the limit of {MAX_LINES:,} rows")
        for text in self.literal.strip("[]").replace(",", " ").split("\n"):
            for part in text.split(";"):
                if words := part.split():
                    lines.append(line + part.count(_JOIN, 0, part.index(words[0])))
                    with faults:
                        rows.append(self._numbers(words, lines[-1], scope, plain="_" not in part))
                    if faults.full:
                        faults.raise_any()
                line += part.count(_JOIN)
            line += 1
        faults.raise_any()
        return rows, lines

    def _numbers(self, words: list[str], line: int, scope: Scope, plain: bool) -> list[float]:
        if plain:  # `float` would take 1_0 for ten
            try:
                return list(map(float, words))
            except ValueError:
                pass
        numbers = []
        for word in words:
            try:
                literal = _NUMBER.fullmatch(word)
                numbers.append(float(word.translate(_FORTRAN_EXPONENT)) if literal else scope.number(word))
            except Unreadable as error:
                cause = f"{word[:40]!r} is not a number, nor arithmetic written without spaces: {error}"
                raise self.error(cause, line) from None
        return numbers


def fields(file: str, text: str, scope: Scope) -> Iterator[Field]:
    """The literal assignments of a file, in order. The arithmetic between them is carried out in `scope`."""
    if text.count("\n") > MAX_LINES:
        raise InputError(file, "", f"the file is longer than the limit of {MAX_LINES:,} lines")
    source = text.replace(_JOIN, " ").split("\n")
    code = "".join(_without_comments(file, source))
    struct, position, line, counted = None, 0, 1, 0
    for _ in range(MAX_STATEMENTS):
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
            start = line + code.count(_JOIN, position, match.start(3))
            yield Field(file, start, match[2], match[3], match[1])
        elif (match := _MATRIX.match(code, position)) and match[1] in (struct, "chgtab"):
            yield Field(file, line, match[1], match[2], "")
        elif not (match := _NO_EFFECT.match(code, position) or _EMPTY_STRUCT.match(code, position)):
            try:
                match = _calculate(code, position, struct, scope)
            except Unreadable as error:
                cause = _refusal(code, position, source[line - 1], struct, str(error))
                raise InputError(file, f"line {line}", cause) from None
        position = match.end()
    raise InputError(file, f"line {line}", f"the file passes the limit of {MAX_STATEMENTS:,} statements")


def _calculate(code: str, position: int, struct: str | None, scope: Scope) -> re.Match[str]:
    if (match := _IF.match(code, position)) and scope.number(match[1].strip()) == 0:
        return match
    match = _ARITHMETIC.match(code, position)
    if not match or (struct is None and _VERSION_1_TABLE.match(code, position)):
        raise Unreadable("only tables and arithmetic on them are read")
    name = scope.run(match[0])
    whole = "(" not in match[0].partition("=")[0]
    if name == struct or ("." in name and whole and name != f"{struct or 'mpc'}.baseMVA"):
        raise Unreadable("arithmetic may set only variables, baseMVA and parts of tables")
    return match


def _refusal(code: str, position: int, source: str, struct: str | None, why: str) -> str:
    shown = " ".join(source.split())
    shown = shown if len(shown) <= 80 else shown[:77] + "..."
    if unclosed := _UNCLOSED.match(code, position):
        return f"the bracket that opens {unclosed[1]} is never closed; is the file cut short?"
    if struct is None:
        if _VERSION_1_TABLE.match(code, position):
            return VERSION_1
        return f"not a MATPOWER case: expected `function mpc = NAME`, found `{shown}`"
    return (
        f"the statement `{shown}` is not supported: {why}. "
        "Put its effect into the tables, for example with MATPOWER's loadcase and savecase"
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
        quote = match[0][0]
        text = match[0][1:-1].replace(2 * quote, quote).strip()
        code.append(f"'{text.encode(errors='replace').hex()}'")  # so no bracket in a name ends a table
        position = match.end()
    return "".join(code) + line[position:] + "\n"
