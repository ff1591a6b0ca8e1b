"""Runs a tutorial's commands as they are written, and holds their output against what it quotes."""

import re
import subprocess
from pathlib import Path

from pytest import approx

from tests.support.server import free_port

DOCS = Path(__file__).parents[2] / "docs"
NUMBER = r"\d[\d,]*\.\d+"
MARK = "=== next block ==="


def follow(page, folder, environment):
    """Only the port differs from the page's."""
    text = (DOCS / page).read_text(encoding="utf-8").replace("8000", str(free_port()))
    blocks = re.findall(r"```sh\n(.*?)```(?:\n\n```text\n(.*?)```)?", text, re.DOTALL)
    script = f"\necho; echo '{MARK}'\n".join(commands for commands, _ in blocks)
    environment = {name: value for name, value in environment.items() if "proxy" not in name.lower()}
    with subprocess.Popen(
        ["timeout", "400", "sh", "-c", script],
        cwd=folder,
        env=environment,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        encoding="utf-8",
    ) as shell:
        printed = shell.communicate()[0]
    assert shell.returncode == 0 and not re.search("^error:|Traceback|not found", printed, re.MULTILINE), (
        printed
    )
    for (_, quoted), output in zip(blocks, printed.split(MARK), strict=True):
        assert_quotes(quoted, output)
    return blocks


def assert_quotes(quoted, output):
    lines = iter(output.splitlines())
    for quote in quoted.splitlines():  # in their order, though not all are quoted
        assert any(says(line, quote) for line in lines), f"{quote}\nis not in\n{output}"


def says(line, quote):
    """Figures may differ in their last digits, and … stands for the rest of the line."""
    words = map(re.escape, re.split(NUMBER, quote.removesuffix("…").rstrip()))
    found = re.fullmatch(f"({NUMBER})".join(words) + (".*" if quote.endswith("…") else ""), line)

    def values(numbers):
        return [float(number.replace(",", "")) for number in numbers]

    return bool(found) and values(found.groups()) == approx(
        values(re.findall(NUMBER, quote)), rel=5e-4, abs=0.06
    )
