"""Loads a pandapower file, once it is known to hold nothing but tables.

pandapower's loader imports and calls whatever a file names, and follows paths in it.
"""

import json
import re
from os import PathLike
from typing import Any

from acgrid.errors import InputError
from acgrid.text import read_text

_CLASSES = {
    "pandapower.auxiliary": "pandapowerNet",
    "pandas": "DataFrame|Series",
    "pandas.core.frame": "DataFrame",
    "pandas.core.series": "Series",
    "numpy": r"array|bool_?|u?int(8|16|32|64)|float(16|32|64)",
}
# The loader passes a table's other keys on to pandas as arguments.
_KEYS = {"_module", "_class", "_object", "orient", "dtype", "typ", "is_multiindex", "is_multicolumn"}
_KEYS |= {"index_name", "index_names", "column_name", "column_names"}


def load_network(path: str | PathLike[str]) -> Any:
    try:
        document = _vetted(path, json.loads(read_text(path)))
    except InputError:
        raise
    except (ValueError, RecursionError) as error:
        raise InputError(path, "", f"not valid JSON: {error}") from None
    if not isinstance(document, dict) or document.get("_class") != "pandapowerNet":
        raise InputError(path, "", "not a pandapower network, as pandapower.to_json writes one")
    try:
        import pandapower
    except ImportError:
        raise InputError(path, "", "reading it needs pandapower: pip install 'ccscopf[pandapower]'") from None
    return pandapower.from_json_string(json.dumps(document), convert=True)


def _vetted(path: str | PathLike[str], node: Any) -> Any:
    """Tables are JSON within JSON. They are written anew, so that the loader sees just what was checked."""
    if isinstance(node, list):
        return [_vetted(path, item) for item in node]
    if not isinstance(node, dict):
        return node
    if "_module" in node:
        module, name = str(node["_module"]), str(node.get("_class"))
        if module not in _CLASSES or not re.fullmatch(_CLASSES[module], name) or set(node) - _KEYS:
            cause = (
                "is not a plain table, and loading it could run code; remove controllers and other objects"
            )
            raise InputError(path, "", f"the entry {module[:60]}.{name[:60]} {cause}")
        if module != "numpy" and isinstance(node.get("_object"), str):
            rest = _vetted(
                path, {key: value for key, value in node.items() if key not in ("_module", "_object")}
            )
            inner = _vetted(path, json.loads(node["_object"]))
            return rest | {"_module": module, "_object": json.dumps(inner)}
    return {key: _vetted(path, value) for key, value in node.items()}
