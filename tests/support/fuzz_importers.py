"""The fuzz run of the readers that need pandapower or pypowsybl.

    python -m tests.support.fuzz_importers SEED RUNS

It has no cap on address space, of which pypowsybl reserves far more than it uses.
"""

import json
import random
import zipfile
from collections import Counter
from pathlib import Path

from ccscopf.commands.check import Check, check
from tests.support import importer_samples as samples
from tests.support.fuzz import NUMBERS, damage, damage_and_read, main

CELLS = [*(float(number) for number in NUMBERS.split()), 7, 2**31, -(2**31), None, True, "", "x", [], {}]


def write(folder: Path) -> list[Path]:
    import pandapower
    import pypowsybl
    from pandapower.converter.matpower import to_mpc

    net = samples.with_every_kind(pandapower, samples.ring(pandapower))
    pandapower.to_json(net, str(folder / "net.json"))
    to_mpc(net, str(folder / "net.mat"), init="flat", mode="pf")
    (folder / "grid.uct").write_text(samples.UCTE)
    network = pypowsybl.network.create_four_substations_node_breaker_network()
    samples.saved(network, folder / "grid.xiidm")
    samples.saved(network, folder / "grid.zip")
    return [folder / name for name in ("net.json", "net.mat", "grid.uct", "grid.xiidm", "grid.zip")]


def damage_a_table(data: bytes, rng: random.Random) -> bytes:
    """Most of a pandapower file is empty tables and standard types, where damage finds nothing."""
    document = json.loads(data)
    frames = [
        entry for entry in document["_object"].values() if isinstance(entry, dict) and "orient" in entry
    ]
    frame = rng.choice([frame for frame in frames if json.loads(frame["_object"])["data"]])
    table = json.loads(frame["_object"])
    cells = rng.choice([*table["data"], *table["data"], table["index"], table["columns"]])
    cells[rng.randrange(len(cells))] = rng.choice(CELLS)
    frame["_object"] = json.dumps(table)
    return json.dumps(document).encode()


def damage_file(path: Path, rng: random.Random) -> None:
    goes_inside = rng.random() < 0.8
    if path.suffix == ".json" and goes_inside:
        path.write_bytes(damage_a_table(path.read_bytes(), rng))
    elif path.suffix == ".zip" and goes_inside:
        with zipfile.ZipFile(path) as archive:
            members = {name: archive.read(name) for name in archive.namelist()}
        name = rng.choice(sorted(members))
        samples.zipped(path, members | {name: damage(members[name], rng, False)})
    else:
        path.write_bytes(damage(path.read_bytes(), rng, path.suffix in (".mat", ".zip")))


def read(path: Path) -> Check:
    found = check(path)
    summary = found.summary()
    # The readers turn any exception, and the end of their child process, into a refusal.
    assert not any(sign in summary for sign in ("out of time", "crashed", "ran past")), summary
    return found


def run(folder: Path, seed: int, runs: int) -> Counter:
    return damage_and_read(write(folder), seed, runs, damage_file, read)


if __name__ == "__main__":
    main(run)
