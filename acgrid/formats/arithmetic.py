"""The arithmetic with which case files convert their units. It is parsed here, and never handed to Python."""

import re
from collections.abc import Callable

import numpy as np

from acgrid.arrays import Floats, Ints

MAX_DEPTH = 30
MAX_TOKENS = 1_000_000  # in all the expressions of a file
MAX_WORK = 50_000_000  # numbers computed for a file; this bounds memory too

# What MATPOWER's idx_ functions return, in their order.
_INDEX = {
    "idx_bus": (
        "PQ PV REF NONE BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN LAM_P LAM_Q "
        "MU_VMAX MU_VMIN",
        [*range(1, 5), *range(1, 18)],
    ),
    "idx_brch": (
        "F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS PF QF PT QT MU_SF MU_ST "
        "ANGMIN ANGMAX MU_ANGMIN MU_ANGMAX",
        [*range(1, 12), *range(14, 20), 12, 13, 20, 21],
    ),
    "idx_gen": (
        "GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN MU_PMAX MU_PMIN MU_QMAX MU_QMIN PC1 PC2 "
        "QC1MIN QC1MAX QC2MIN QC2MAX RAMP_AGC RAMP_10 RAMP_30 RAMP_Q APF",
        [*range(1, 11), *range(22, 26), *range(11, 22)],
    ),
    "idx_cost": ("PW_LINEAR POLYNOMIAL MODEL STARTUP SHUTDOWN NCOST COST", [1, 2, *range(1, 6)]),
    "idx_ct": (
        "CT_LABEL CT_PROB CT_TABLE CT_TBUS CT_TGEN CT_TBRCH CT_TAREABUS CT_TAREAGEN CT_TAREABRCH CT_ROW "
        "CT_COL CT_CHGTYPE CT_REP CT_REL CT_ADD CT_NEWVAL CT_TLOAD CT_TAREALOAD",
        [1, 2, 3, *range(1, 7), 4, 5, 6, 1, 2, 3, 7, 7, 8],
    ),
}
CONSTANTS: dict[str, float] = {"pi": np.pi, "Inf": np.inf, "inf": np.inf, "true": 1, "false": 0} | {
    name: value
    for names, values in _INDEX.values()
    for name, value in zip(names.split(), values, strict=True)
}
_FUNCTIONS: dict[str, Callable[[Floats], Floats]] = {
    **{name: getattr(np, name) for name in ("sqrt", "abs", "exp", "log", "sin", "cos", "tan")},
    **{f"a{name}": getattr(np, f"arc{name}") for name in ("sin", "cos", "tan")},
}
_OPERATORS = {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "^": np.power}
_TOKEN = re.compile(
    r"(?:\d+(?:\.(?![*/^])\d*)?|\.\d+)(?:[edED][+-]?\d+)?|[A-Za-z]\w*(?:\.[A-Za-z]\w*)?|\.[*/^]|\S", re.ASCII
)


class Unreadable(ValueError):
    """The text is beyond this arithmetic."""


class Scope:
    """A file's variables and tables, each a matrix. A table goes by its full name, such as ``mpc.bus``."""

    def __init__(self) -> None:
        self.values: dict[str, Floats] = {name: np.full((1, 1), float(x)) for name, x in CONSTANTS.items()}
        self._tokens: list[str] = []  # the next one is last
        self._read = self._work = 0

    def number(self, text: str) -> float:
        value = self.values.get(text)
        if value is None:
            self._start(text)
            value = self._rest()
        if value.size != 1:
            raise Unreadable("one number is needed")
        return value.item()

    def run(self, text: str) -> str:
        """Carry out an assignment, and return the name of what it changed."""
        self._start(text)
        if self._take("["):
            return self._name_columns()
        name = self._next()
        if not name[0].isalpha():
            raise Unreadable("it is not an assignment")
        cells = self._cells(name, 0) if self._take("(") else None
        self._expect("=")
        value = self._rest()
        if cells is None:
            self.values[name] = self._charged(value).copy()
        elif value.size == 1 or value.shape == (cells[0].size, cells[1].size):
            self.values[name][cells] = value
        else:
            raise Unreadable("its two sides differ in size")
        return name

    def _name_columns(self) -> str:
        names = []
        while not self._take("]"):
            names.append(self._next())
            self._take(",")
        self._expect("=")
        if (function := self._next()) not in _INDEX or self._tokens not in ([], [")", "("]):
            raise Unreadable(f"{function[:40]!r} is not known")
        for name, value in zip(names, _INDEX[function][1], strict=False):
            if name.isidentifier():
                self.values[name] = np.full((1, 1), float(value))
        return ""

    def _start(self, text: str) -> None:
        if len(text) > 10_000:
            raise Unreadable("it is longer than the limit of 10,000 characters")
        self._tokens = _TOKEN.findall(text)[::-1]
        self._read += len(self._tokens)
        if self._read > MAX_TOKENS:
            raise Unreadable(f"the file's expressions pass the limit of {MAX_TOKENS:,} symbols")

    def _next(self) -> str:
        if not self._tokens:
            raise Unreadable("it ends too early")
        return self._tokens.pop()

    def _take(self, *wanted: str) -> str:
        return self._tokens.pop() if self._tokens and self._tokens[-1] in wanted else ""

    def _expect(self, wanted: str) -> None:
        if (found := self._next()) != wanted:
            raise Unreadable(f"{found[:40]!r} stands where {wanted!r} should")

    def _charge(self, size: int) -> None:
        self._work += size
        if self._work > MAX_WORK:
            raise Unreadable(f"the file's arithmetic passes the limit of {MAX_WORK:,} numbers")

    def _charged(self, value: Floats) -> Floats:
        self._charge(value.size)
        return value

    def _rest(self) -> Floats:
        with np.errstate(all="ignore"):  # the checks of the case name any NaN that results
            value = self._sum(0)
        if self._tokens:
            raise Unreadable(f"{self._next()[:40]!r} is not understood")
        return value

    def _sum(self, depth: int) -> Floats:
        if depth > MAX_DEPTH:
            raise Unreadable(f"brackets are nested deeper than the limit of {MAX_DEPTH}")
        value = self._product(depth)
        while operator := self._take("+", "-"):
            value = self._apply(operator, value, self._product(depth))
        return value

    def _product(self, depth: int) -> Floats:
        value = self._power(depth)
        while operator := self._take("*", "/", ".*", "./"):
            value = self._apply(operator, value, self._power(depth))
        return value

    def _power(self, depth: int) -> Floats:
        """In MATLAB −2^2 is −4, and 2^3^2 is 64."""
        sign, value = self._sign(), self._atom(depth)
        while operator := self._take("^", ".^"):
            value = self._apply(operator, value, self._sign() * self._atom(depth))
        return sign * self._charged(value)

    def _sign(self) -> int:
        sign = 1
        while symbol := self._take("+", "-"):
            sign *= -1 if symbol == "-" else 1
        return sign

    def _apply(self, operator: str, left: Floats, right: Floats) -> Floats:
        one = left.size == 1, right.size == 1
        if not {"*": any(one), "/": one[1], "^": all(one)}.get(operator, True):
            raise Unreadable(f"matrix algebra is not supported; for each element, write .{operator}")
        if not any(one) and left.shape != right.shape:
            raise Unreadable(f"the two sides of {operator} differ in size")
        return self._charged(_OPERATORS[operator[-1]](left, right))

    def _atom(self, depth: int) -> Floats:
        token = self._next()
        if re.match(r"\.?[0-9]", token):
            return np.full((1, 1), float(token.lower().replace("d", "e")))
        if token == "[":
            return self._list(depth)
        if token in self.values:
            return self.values[token][self._cells(token, depth)] if self._take("(") else self.values[token]
        if token != "(" and not (token in _FUNCTIONS and self._take("(")):
            raise Unreadable(f"{token[:40]!r} is not known")
        value = self._sum(depth + 1)
        self._expect(")")
        return value if token == "(" else _FUNCTIONS[token](value)

    def _list(self, depth: int) -> Floats:
        """Plain names and numbers only, since between brackets the meaning of a sign hangs on spaces."""
        items = []
        while not self._take("]"):
            if self._tokens[-1:] in (["["], ["("]) or (item := self._atom(depth + 1)).size != 1:
                raise Unreadable("a list may hold only names and numbers")
            items.append(item.item())
            self._take(",")
        return np.array([items], float)

    def _cells(self, name: str, depth: int) -> tuple[Ints, Ints]:
        if name not in self.values:
            raise Unreadable(f"{name[:40]!r} is not known")
        rows = self._positions(self.values[name].shape[0], ",", depth)
        columns = self._positions(self.values[name].shape[1], ")", depth)
        self._charge(rows.size * columns.size)
        return rows[:, None], columns[None, :]

    def _positions(self, size: int, closer: str, depth: int) -> Ints:
        def checked() -> Ints:
            index = np.array([size]) if self._take("end") else self._sum(depth + 1).ravel(order="F")
            if not ((index >= 1) & (index <= size) & (index == np.floor(index))).all():
                raise Unreadable(f"an index is not a whole number from 1 to {size}")
            return index.astype(np.int64) - 1

        found = np.arange(size) if self._take(":") else checked()
        if self._take(":"):
            if found.size != 1 or (last := checked()).size != 1:
                raise Unreadable("a range runs between two numbers")
            found = np.arange(found[0], last[0] + 1)
        self._expect(closer)
        self._charge(found.size)
        return found
