"""Numbers as spreadsheets spell them: either decimal mark, grouped thousands, percentages."""

import re
from collections.abc import Iterable, Sequence

import numpy as np

from acgrid.arrays import Floats

# "none" is left out because it is the name of a risk model.
_MISSING = {"na", "n/a", "n.a.", "#n/a", "#na", "#nv", "<na>", "nan", "null", "\\n"}
_BLANKS = {"", "-", "--", "–", "—", *_MISSING}

_GAPS = " \u00a0\u202f\u2009'’"
_CURRENCY = re.compile("[$€£¥₹]")
_SIGNS = str.maketrans("−–", "--")
_EXPONENT = r"(?:[eE][-+]?\d+)?"
_SPELLING = {
    mark: rf"(?:(?:\d+|[1-9]\d{{0,2}}(?:[{group}{_GAPS}]\d{{3}})+)(?:[{mark}]\d*)?|[{mark}]\d+){_EXPONENT}"
    for mark, group in ((".", ","), (",", "."))
}
_AMBIGUOUS = r"[1-9]\d{0,2}[.,]\d{3}"
_READS_WITH = {mark: re.compile(spelling) for mark, spelling in _SPELLING.items()}
_IS_AMBIGUOUS = re.compile(_AMBIGUOUS)
# A cell with a point or comma that reads with one decimal mark and not with the other.
_PROVES = {
    mark: re.compile(rf"^[-+−(]?(?=.*[.,])(?!{_AMBIGUOUS}[ %)]*$){spelling}[ %)]*$", re.MULTILINE)
    for mark, spelling in _SPELLING.items()
}
_PLAIN = {mark: re.compile(rf"[-+0-9eE\n{mark}]*") for mark in ".,"}
_GROUPS = {".": str.maketrans("", "", "," + _GAPS), ",": str.maketrans(",", ".", "." + _GAPS)}


class CellError(ValueError):
    """The cell at `position` in a column cannot be read."""

    def __init__(self, position: int, cause: str) -> None:
        super().__init__(position, cause)
        self.position, self.cause = position, cause


def is_blank(cell: str) -> bool:
    """Whether the cell is empty or holds a mark for a missing value."""
    return cell.lower() in _BLANKS


def is_missing(cell: str) -> bool:
    """Whether it holds such a mark, and not just a dash."""
    return cell.lower() in _MISSING


def is_number(cell: str) -> bool:
    try:
        _number(cell, ".")
    except ValueError:
        return False
    return True


def without_currency(cells: Sequence[str]) -> Sequence[str]:
    """Prices such as $40 or 40 €. A column that mixes currencies stays as it is, and so is refused."""
    if len(set(_CURRENCY.findall("".join(cells)))) != 1:
        return cells
    return [re.sub(rf"\s*{_CURRENCY.pattern}\s*", "", cell) or cell for cell in cells]


def decimal_marks(columns: Iterable[Sequence[str]]) -> set[str]:
    """The decimal marks for which a file has proof: 0,5 and 1.234.567 prove a comma; 1,234 proves nothing."""
    marks: set[str] = set()
    for cells in columns:
        text = "\n".join(cells)
        for mark, group in (".", ","), (",", "."):
            # Grouping alone proves a mark only when repeated; the quick tests spare most columns the search.
            if mark in marks or (mark not in text and not re.search(rf"[{group}]\d{{3}}[{group}]", text)):
                continue
            if _PROVES[mark].search(text):
                marks.add(mark)
    return marks


def parse_numbers(cells: Sequence[str], mark: str | None) -> Floats:
    """The cells' values, NaN where blank. `mark` is the file's decimal mark, if that is settled."""
    text = "\n".join(cells)
    plain = _PLAIN[mark or "."].fullmatch(text) and (mark or "." not in text)
    if plain and text.count("\n") == len(cells) - 1:
        try:
            return np.array([float(cell or "nan") for cell in text.replace(",", ".").split("\n")])
        except ValueError:
            pass
    values = np.full(len(cells), np.nan)
    for position, cell in enumerate(cells):
        if not is_blank(cell):
            try:
                values[position] = _number(cell, mark)
            except ValueError as error:
                raise CellError(position, f"{cell[:40]!r} {error}") from None
    return values


def _number(cell: str, mark: str | None) -> float:
    digits, divisor = cell.translate(_SIGNS).removeprefix("'"), 1.0
    if digits.startswith("(") and digits.endswith(")"):  # the accountant's minus
        digits, divisor = digits[1:-1], -1.0
    elif digits.startswith(("-", "+")):
        digits, divisor = digits[1:], -1.0 if digits[0] == "-" else 1.0
    if digits.endswith("%"):
        digits, divisor = digits[:-1].rstrip(), divisor * 100
    if digits.lower() in ("inf", "infinity", "∞"):
        return np.inf / divisor
    if mark is None and _IS_AMBIGUOUS.fullmatch(digits):
        whole, fraction = digits[:-4], digits[-3:]
        raise ValueError(
            f"is ambiguous: its {digits[-4]!r} may mark decimals or thousands, and the rest of the file "
            f"does not settle which; write {whole}{fraction} or {digits}0"
        )
    for candidate in (",", ".") if mark == "," else (".", ","):
        if _READS_WITH[candidate].fullmatch(digits):
            return float(digits.translate(_GROUPS[candidate])) / divisor
    raise ValueError("is not a number")
