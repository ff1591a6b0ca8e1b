"""Prints pip constraints: each dependency at its lower bound, and each extra's tools as they are tested."""

import re
import tomllib
from pathlib import Path

ROOT = Path(__file__).parent.parent


def name_of(requirement: str) -> str:
    return re.split(r"[^\w.-]", requirement)[0].lower().replace("_", "-")


def at_lower_bound(requirement: str) -> str:
    bound = re.search(r"[>=]=\s*([\w.]+)", requirement)
    if not bound:
        raise SystemExit(f"pyproject.toml: '{requirement}' needs a lower bound, written with >=")
    return f"{name_of(requirement)}=={bound[1]}"


def main() -> None:
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    tested = (ROOT / "constraints.txt").read_text(encoding="utf-8").splitlines()
    tools = {name_of(tool) for extra in project["optional-dependencies"].values() for tool in extra}
    lowest = [at_lower_bound(requirement) for requirement in project["dependencies"]]
    print(*lowest, *(pin for pin in tested if name_of(pin) in tools), sep="\n")


if __name__ == "__main__":
    main()
