"""What the report and the console share: pages of one file, which may run only their own scripts."""

import base64
import hashlib
from collections.abc import Iterable
from functools import cache
from pathlib import Path

from jinja2 import Environment, FileSystemLoader, StrictUndefined

FOLDER = Path(__file__).parent / "templates"


@cache
def templates(*folders: Path) -> Environment:
    """Those of the report, and of any other folders."""
    environment = Environment(
        loader=FileSystemLoader([*folders, FOLDER]),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    return environment


def joined(*scripts: Path) -> str:
    return "\n".join(['"use strict";', *(script.read_text("utf-8") for script in scripts)])


def report_scripts() -> list[str]:
    from plotly.offline import get_plotlyjs

    names = ("sheets.js", "charts.js", "scenes.js", "map.js", "report.js")
    return [get_plotlyjs(), joined(*(FOLDER / name for name in names))]


def comparison_script() -> str:
    return joined(FOLDER / "sheets.js", FOLDER / "comparison.js")


def content_policy(scripts: Iterable[str]) -> str:
    """It lets a page load nothing."""
    digests = (base64.b64encode(hashlib.sha256(script.encode()).digest()).decode() for script in scripts)
    allowed = " ".join(f"'sha256-{digest}'" for digest in digests)
    inline = f"img-src data: blob:; style-src 'unsafe-inline'; script-src {allowed}"
    return f"default-src 'none'; base-uri 'none'; {inline}"
