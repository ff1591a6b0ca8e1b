"""The sections of each revision of RAW files, and the fields of their records up to the last that is read."""

from functools import cache

from acgrid.formats.psse.tables import Places

REVISIONS = range(29, 37)

# Each of these tables is keyed by the first revision to which a value applies.
_ORDER = {
    29: "bus load generator acline transformer area twotermdc vscdc swshunt impcor ntermdc msline zone "
    "iatrans owner facts",
    31: "bus load fixshunt generator acline transformer area twotermdc vscdc impcor ntermdc msline zone "
    "iatrans owner facts swshunt gne indmach",
    34: "bus load fixshunt generator acline sysswd transformer area twotermdc vscdc impcor ntermdc msline "
    "zone iatrans owner facts swshunt gne indmach sub",
    36: "bus load fixshunt voltagedroop generator swdratset acline sysswd transformer area twotermdc vscdc "
    "impcor ntermdc msline zone iatrans owner facts swshunt gne indmach loadtype interface itfelmt sub",
}

_RATES = " ".join(f"rate{k}" for k in range(1, 13))
_OWNERS = "o1 f1 o2 f2 o3 f3 o4 f4"
_BLOCKS = " ".join(f"n{k} b{k}" for k in range(1, 9))
_SWITCHED_BLOCKS = " ".join(f"s{k} n{k} b{k}" for k in range(1, 9))
_LOAD = "ibus loadid stat area zone pl ql ip iq yp yq"
_UNIT, _MACHINE = "ibus machid pg qg qt qb vs ireg", "mbase zr zx rt xt gtap stat rmpct pt pb"
_LINE = "ibus jbus ckt rpu xpu bpu"
_FACTS = "name ibus jbus mode pdes qdes vset shmx trmx vtmn vtmx vsmx imx linx"
_DC_CONVERTER = "ib nbrdg angmx angmn rc xc ebas tr tap tpmx tpmn tstp setvl dcpf marg cnvcod"
_VSC = "ibus# type# mode# dcset# acset# aloss# bloss# minloss# smax# imax# pwf# maxq# minq# vsreg#"
_MOTOR = "tc bc mbase ratekv pcode pset hconst aconst bconst dconst econst ra xa xm r1 x1 r2 x2 x3"


def _each(fields: str, suffixes: str) -> str:
    """A line for each suffix, which takes the place of #."""
    return " | ".join(fields.replace("#", suffix) for suffix in suffixes)


def _transformer(ratings: int, node: str) -> str:
    rates = " ".join(f"wdg#rate{k}" for k in range(1, ratings + 1))
    return (
        f"ibus jbus kbus ckt cw cz cm mag1 mag2 nmet name stat {_OWNERS} vecgrp zcod | "
        "r1_2 x1_2 sbase1_2 r2_3 x2_3 sbase2_3 r3_1 x3_1 sbase3_1 vmstar anstar | "
        + _each(f"windv# nomv# ang# {rates} cod# cont# {node} rma# rmi# vma# vmi# ntp# tab#", "123")
    )


def _two_terminal(node: str) -> str:
    converter = f"ip# nb# anmx# anmn# rc# xc# ebas# tr# tap# tmx# tmn# stp# ic# {node} if# it# id# xcap#"
    return f"name mdc rdc setvl vschd vcmod rcomp | {_each(converter, 'ri')}"


# A bar starts the next line. In RAWX the parts of a substation or a DC grid name it in a field; here that
# field comes from its first line.
_FIELDS = {
    "caseid": {29: "ic sbase rev xfrrat nxfrat"},
    "bus": {
        29: "ibus name baskv ide gl bl area zone vm va",
        31: "ibus name baskv ide area zone owner vm va nvhi nvlo evhi evlo",
    },
    "load": {29: _LOAD, 34: f"{_LOAD} owner scale intrpt dgenp dgenq dgenm"},
    "fixshunt": {31: "ibus shntid stat gl bl"},
    "generator": {
        29: f"{_UNIT} {_MACHINE}",
        31: f"{_UNIT} {_MACHINE} {_OWNERS} wmod wpf",
        35: f"{_UNIT} nreg {_MACHINE} baslod {_OWNERS} wmod wpf",
        36: f"{_UNIT} nreg {_MACHINE} baslod {_OWNERS} wmod wpf droopname name",
    },
    "swdratset": {36: f"rsetnam desc {_RATES}"},
    "acline": {
        29: f"{_LINE} rate1 rate2 rate3 gi bi gj bj stat",
        34: f"{_LINE} name {_RATES} gi bi gj bj stat",
        36: f"{_LINE} name {_RATES} gi bi gj bj stat bp met len",
    },
    "sysswd": {
        34: f"ibus jbus ckt xpu {_RATES} stat nstat met stype name",
        36: "ibus jbus ckt xpu rsetnam stat nstat met stype name",
    },
    "transformer": {29: _transformer(3, ""), 34: _transformer(12, ""), 35: _transformer(12, "node#")},
    "area": {29: "iarea isw"},
    "twotermdc": {29: _two_terminal(""), 35: _two_terminal("nd#")},
    "vscdc": {29: f"name mdc rdc | {_each(_VSC, '12')}"},
    "impcor": {29: "itable tap refact", 34: "itable tap refact imfact"},
    "ntermdc": {29: "name nconv ndcbs ndcln mdc vconv vcmod vconvn"},
    "ntermdcconv": {29: f"{_DC_CONVERTER} | name"},
    "ntermdcbus": {29: "idc ib area zone dcname idc2 rgrnd | name"},
    "ntermdclink": {29: "idc jdc dcckt rdc | name", 31: "idc jdc dcckt met rdc | name"},
    "facts": {29: f"{_FACTS} owner set1 set2", 30: f"{_FACTS} rmpct owner set1 set2 vsref fcreg"},
    "swshunt": {
        29: f"ibus modsw vswhi vswlo swreg rmidnt binit {_BLOCKS}",
        30: f"ibus modsw vswhi vswlo swreg rmpct rmidnt binit {_BLOCKS}",
        32: f"ibus modsw adjm stat vswhi vswlo swreg rmpct rmidnt binit {_BLOCKS}",
        35: f"ibus shntid modsw adjm stat vswhi vswlo swreg nreg rmpct rmidnt binit {_SWITCHED_BLOCKS}",
        36: f"ibus shntid modsw adjm stat vswhi vswlo swreg nreg rmpct rmidnt binit name {_SWITCHED_BLOCKS}",
    },
    "indmach": {
        31: f"ibus imid stat sc dc area zone owner {_MOTOR}",
        36: f"ibus imid stat sc dc area zone owner name {_MOTOR}",
    },
    "msline": {29: "ibus jbus"},
    "interface": {36: "name"},
    "sub": {34: "isub name lati long"},
    "subnode": {34: "inode name ibus stat vm va | isub"},
    "subswd": {
        34: "inode jnode swdid name type stat nstat xpu rate1 rate2 rate3 | isub",
        36: "inode jnode swdid name type stat nstat xpu rsetnam | isub",
    },
}
_TERMINAL = "ibus inode type {} eqid | isub"
_OTHER_BUSES = {"B": "jbus", "2": "jbus", "3": "jbus kbus"}


def section_order(revision: int) -> list[str]:
    return _in_force(_ORDER, revision).split()


@cache
def layout(table: str, revision: int) -> Places:
    """Empty for a table that is not read."""
    return _places(_in_force(_FIELDS[table], revision)) if table in _FIELDS else {}


def terminal_layout(kind: str) -> Places:
    return _places(_TERMINAL.format(_OTHER_BUSES.get(kind, "")))


def _in_force(by_revision: dict[int, str], revision: int) -> str:
    return by_revision[max(first for first in by_revision if first <= revision)]


@cache
def _places(fields: str) -> Places:
    lines = [line.split() for line in fields.split("|")]
    return {name: (line, k) for line, names in enumerate(lines) for k, name in enumerate(names)}
