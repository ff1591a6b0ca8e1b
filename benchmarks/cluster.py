"""A solve on a Ray cluster of several nodes, of which one loses its power."""

import re
import time
from pathlib import Path

import ccscopf
from tests.deploy.engine import Engine, RunningPod, bridged_network
from tests.deploy.manifests import Container, Pod
from tests.support import cases
from tests.support.server import until

WORKERS, FAILS_AFTER_ROUND = 3, 3
TOKEN = {"RAY_AUTH_MODE": "token", "RAY_AUTH_TOKEN": "a-token-for-the-benchmark"}
RAY_START = ["ray", "start", "--object-store-memory=500000000", "--block"]
LONGEST = 1800  # seconds


def run(folder: Path) -> str:
    with bridged_network(), Engine(folder) as engine:
        study = cases.as_published(engine.volume("work"), "ACTIVSg2000", 0.03).name
        _start(engine, "head", [*RAY_START, "--head", "--num-cpus=0", "--include-dashboard=false"])
        joining = [*RAY_START, "--address=head:6379", "--num-cpus=1"]
        nodes = [_start(engine, f"worker{k}", joining) for k in range(WORKERS)]
        until(lambda: all(node.processes("raylet") for node in nodes))
        whole, whole_seconds = _solve(engine, study, "whole", None)
        cut, cut_seconds = _solve(engine, study, "cut", nodes[-1])
    changed = (whole.outages["status"] != cut.outages["status"]).sum()
    moved = (whole.generators["p_mw"] - cut.generators["p_mw"]).abs().max()
    return f"""## A node that fails

A Ray cluster has a head, {WORKERS} worker nodes and the command, each in a network namespace of its own on
this one machine. It solves ACTIVSg2000 [as published](#public-grids), with load errors, in
{whole_seconds:.0f} s. The result is `{whole.status}`, and {(whole.outages["status"] != "secure").sum()}
outages are not secure. In a second solve, one node loses its link and all its processes in the middle of a
call, after round {FAILS_AFTER_ROUND}. That solve takes {cut_seconds:.0f} s. Its objective differs by
{abs(cut.objective - whole.objective):.2f} $/h, no unit's output by more than {moved:.3f} MW, and
{changed} of the {len(cut.outages):,} outages have another verdict."""


def _start(engine: Engine, name: str, line: list[str], restarts: bool = True) -> RunningPod:
    container = Container(line, TOKEN, {"/study": "work"}, shared_memory="2g", has_init=True)
    return engine.start(Pod(name, container, restarts=restarts))


def _solve(engine: Engine, study: str, name: str, failing: RunningPod | None) -> tuple[ccscopf.Result, float]:
    out, began = engine.volume("work") / name, time.monotonic()
    flags = [f"--out=/study/{name}", "--address=head:6379", f"--workers={WORKERS}"]
    driver = _start(engine, name, ["ccscopf", "solve", f"/study/{study}", *flags], restarts=False)
    if failing:
        until(lambda: re.search(rf"(?m)^ +{FAILS_AFTER_ROUND} ", driver.log.read_text()), LONGEST)
        until(lambda: any(map(_is_in_a_call, failing.processes("ray::Screening"))))
        failing.kill()
    until((out / "result.json").exists, LONGEST)
    seconds = time.monotonic() - began
    until(lambda: not driver.processes("ccscopf"))
    assert "goes on in this process" not in driver.log.read_text()
    return ccscopf.load_result(out), seconds


def _is_in_a_call(actor: int) -> bool:
    """Ray shows the method in the title of the process."""
    return Path(f"/proc/{actor}/cmdline").read_text().startswith("ray::ScreeningActor.run")
