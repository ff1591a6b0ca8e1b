"""Damages the sample files, and reads them under caps on time and memory.

python -m tests.support.fuzz SEED RUNS
"""

import random
import re
import resource
import signal
import sys
import tempfile
import traceback
from collections import Counter
from pathlib import Path

from acgrid.errors import InputError
from ccscopf.commands.check import Check, check
from ccscopf.study.loading import load_study
from tests.support import samples

SECONDS = 10  # of processor time, for each input
EXTRA_BYTES = 2 * 2**30
NUMBERS = "0 1 -1 2 3 4 0.5 1e308 -1e308 1e30 1e-320 1e-30 99999999999999999999 nan inf -Inf"
SYMBOLS = """1/0 9^9^9 ' " [ ] ( ) { } = : ; , % ... \\ Q END end if mpc mpc.bus intact true [] [[1]] {a=1}
    "~x/y" "" 0001-01-01T00:00:00Z 9999-12-31T23:59:59-23:00 é ² ٣"""
WORDS = [
    *NUMBERS.split(),
    *SYMBOLS.split(),
    *("", "\n", "\t", "\0", "(" * 3000, "[" * 3000, "9" * 5000, "a." * 5000, " " * 20_000, "-" * 3000),
]


def damage(data: bytes, rng: random.Random, binary: bool) -> bytes:
    for _ in range(rng.choice((1, 1, 1, 2, 4))):
        way, at = rng.random(), rng.randrange(len(data) + 1)
        if way < 0.04:
            data = data[:at]
        elif binary or way < 0.12:
            data = data[:at] + rng.choice((rng.randbytes(1), b"\0", b"\xff")) + data[at + 1 :]
        elif way < 0.3:
            lines = data.split(b"\n")
            k = rng.randrange(len(lines))
            lines[k : k + 1] = rng.choice(([], [lines[k]] * 2, [rng.choice(lines)], [lines[k]] * 300))
            data = b"\n".join(lines)
        elif found := list(re.finditer(rb"[-\d.]+" if way < 0.65 else rb'"[^"\n]*"|[-\w.:]+|\S', data)):
            old = rng.choice(found)
            word = rng.choice(NUMBERS.split() if way < 0.6 else WORDS).encode()
            data = data[: old.start()] + word + data[old.end() :]
    return data


def entry(path: Path) -> Path:
    """The study that reads a file."""
    if path.stem == "lists":
        return path.with_suffix(".toml")
    if path.suffix in (".con", ".inl", ".rop"):
        return path.with_suffix(".raw")
    if path.name == "contab.m":
        return path.with_suffix(".toml")
    return path.with_name("study.toml") if path.suffix == ".csv" else path


def too_slow(*_: object) -> None:
    raise RuntimeError("out of time")


def damage_file(path: Path, rng: random.Random) -> None:
    path.write_bytes(damage(path.read_bytes(), rng, path.suffix == ".mat"))


def read(path: Path) -> Check:
    found = check(entry(path))
    found.summary()
    try:
        load_study(entry(path))
    except InputError:
        assert found.problems
    return found


def run(folder: Path, seed: int, runs: int) -> Counter:
    files = sorted(samples.write(folder).iterdir())
    files += [folder / name for name in ("study.toml", "ring.raw", "devices.raw", "converted.m")] * 2
    assert not check(folder / "study.toml").problems
    size = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
    resource.setrlimit(resource.RLIMIT_AS, (size + EXTRA_BYTES,) * 2)
    return damage_and_read(files, seed, runs, damage_file, read)


def damage_and_read(files, seed, runs, damage_file, read) -> Counter:
    """Each file in turn, mended again afterwards. Any exception of `read` counts as a crash."""
    ends = Counter()
    signal.signal(signal.SIGPROF, too_slow)
    for number in range(runs):
        path = files[number % len(files)]
        sound = path.read_bytes()
        damage_file(path, random.Random(f"{seed} {number}"))
        signal.setitimer(signal.ITIMER_PROF, SECONDS)
        try:
            ends["refused" if read(path).problems else "read"] += 1
        except Exception:
            print(f"run {number}, {path.name}: {traceback.format_exc(-3)}", flush=True)
            ends["crashed"] += 1
        signal.setitimer(signal.ITIMER_PROF, 0)
        path.write_bytes(sound)
    return ends


def main(run) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        counts = run(Path(scratch), *map(int, sys.argv[1:]))
    print(dict(counts))
    sys.exit(counts["crashed"] > 0)


if __name__ == "__main__":
    main(run)
