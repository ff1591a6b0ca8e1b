"""Loads a pandapower file, once it is known to hold nothing but tables.

pandapower's loader imports and calls whatever a file names, and follows paths in it.
"""

import json
import re
from os import PathLike
from typing import Any

from acgrid.errors import InputError
from acgrid.text import read_text

_NETWORK = {"_module": "pandapower.auxiliary", "_class": "pandapowerNet"}
_CLASSES = {
    "pandas": "DataFrame|Series",
    "pandas.core.frame": "DataFrame",
    "pandas.core.series": "Series",
    "numpy": r"array|bool_?|u?int(8|16|32|64)|float(16|32|64)",
}
_LISTS = {"builtins": "tuple|set|frozenset", "pandas": r"\w*Index"}
# The loader passes a table's other keys on to pandas as arguments.
_KEYS = {"_module", "_class", "_object", "orient", "dtype", "typ", "is_multiindex", "is_multicolumn"}
_KEYS |= {"index_name", "index_names", "column_name", "column_names"}
# Without one of these the network would be another, so they are never dropped.
_ESSENTIAL = re.compile(
    r"bus|line|trafo(3w)?|impedance|switch|ext_grid|gen|(asymmetric_)?(load|sgen)|storage|motor|shunt|x?ward"
    r"|dcline|svc|tcsc|ssc|vsc.*|.*_dc|.*_cost|.*_table|sn_[mk]va|f_hz|(format_)?version|user_pf_options"
)


class _NotATable(Exception):
    """Its argument is the class that the file names."""


def load_network(path: str | PathLike[str]) -> tuple[Any, dict[str, Any]]:
    """The network in today's format, and by name the JSON of the entries that were kept from the loader."""
    try:
        document, dropped = _plain_network(path, json.loads(read_text(path)))
    except InputError:
        raise
    except (ValueError, RecursionError) as error:
        raise InputError(path, "", f"not valid JSON: {error}") from None
    try:
        import pandapower
    except ImportError:
        raise InputError(path, "", "reading it needs pandapower: pip install 'ccscopf[pandapower]'") from None
    return pandapower.from_json_string(json.dumps(document), convert=True), dropped


def _plain_network(path: str | PathLike[str], document: Any) -> tuple[dict[str, Any], dict[str, Any]]:
    """Version 1 wrote the bare entries, 2.0 wrapped them as text, and later ones wrap them as they are."""
    is_wrapped = isinstance(document, dict) and document.get("_class") == _NETWORK["_class"]
    content = document.get("_object") if is_wrapped else document
    entries = json.loads(content) if is_wrapped and isinstance(content, str) else content
    if not isinstance(entries, dict) or "bus" not in entries:
        raise InputError(path, "", "not a pandapower network, as pandapower.to_json writes one")
    kept, dropped = {}, {}
    for name, entry in entries.items():
        if name.startswith("_"):  # pandapower's own working data, or a class for the loader to call
            continue
        try:
            kept[name] = _vetted(entry)
        except _NotATable as foreign:
            if _ESSENTIAL.fullmatch(name):
                cause = f"the entry {foreign} is not a plain table, and loading it could run code; remove it"
                raise InputError(path, f"net.{name[:60]}", cause) from None
            dropped[name] = entry
    is_current = is_wrapped and entries is content
    return (_NETWORK | {"_object": kept} if is_current else kept), dropped


def _vetted(node: Any) -> Any:
    """Tables are JSON within JSON. They are written anew, so that the loader sees just what was checked."""
    if isinstance(node, list):
        return [_vetted(item) for item in node]
    if not isinstance(node, dict):
        return node
    if "_module" not in node:
        return {key: _vetted(value) for key, value in node.items()}
    module, name, content = str(node["_module"]), str(node.get("_class")), node.get("_object")
    if module in _LISTS and re.fullmatch(_LISTS[module], name) and isinstance(content, list):
        return _vetted(content)
    if module not in _CLASSES or not re.fullmatch(_CLASSES[module], name) or set(node) - _KEYS:
        raise _NotATable(f"{module[:60]}.{name[:60]}")
    vetted = {key: _vetted(value) for key, value in node.items()}
    if module != "numpy" and isinstance(content, str):
        vetted["_object"] = json.dumps(_vetted(json.loads(content)))
    return vetted
