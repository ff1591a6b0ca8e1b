"""The service's memory over many runs, and how quickly it answers during a solve."""

import time
from pathlib import Path

import numpy as np

import ccscopf
from benchmarks.measure import table
from tests.support import cases
from tests.support.server import Server, descendants, job

TEXT = """## The service

`ccscopf serve --workers 1`. Memory is the proportional set size of the service and all its processes, Ray's
included, over runs of `ccscopf example tiny`. Latencies are 99th percentiles of 1,000 requests on loopback,
idle and while `ccscopf example pegase1354` is being solved."""
PATHS = ("/healthz", "/metrics")


def run(folder: Path) -> str:
    config = "".join(
        job(name, cases.without_saturation(ccscopf.example(name, folder / name)))
        for name in ("tiny", "pegase1354")
    )
    with Server(folder, config, "--workers", "1") as server:
        server.workers(1)
        memory = []
        for count in (50, 450):
            assert all(server.run("tiny")["status"] == "secure" for _ in range(count))
            memory.append(_megabytes(server.process.pid))
        idle = _latencies(server)
        server.solver(solving := server.submit("pegase1354"))
        busy = _latencies(server)
        assert server.get(f"/v1/runs/{solving}")["state"] == "running"
    rows = [
        ["MB after 50 and 500 runs", f"{memory[0]:.0f}", f"{memory[1]:.0f}", f"{memory[1] / memory[0]:.2f}"]
    ]
    rows += [
        [f"`{path}` in ms, idle and busy", f"{a:.1f}", f"{b:.1f}", f"{b / a:.1f}"]
        for path, a, b in zip(PATHS, idle, busy, strict=True)
    ]
    return f"{TEXT}\n\n{table('what|first|second|ratio', rows)}"


def _megabytes(pid: int) -> float:
    files = (Path(f"/proc/{each}/smaps_rollup").read_text() for each in (pid, *descendants(pid)))
    return sum(int(text.split("Pss:")[1].split()[0]) for text in files) / 1024


def _latencies(server: Server) -> list[float]:
    seconds = np.empty((1000, len(PATHS)))
    for k, which in np.ndindex(seconds.shape):
        start = time.perf_counter()
        server.http.get(PATHS[which])
        seconds[k, which] = time.perf_counter() - start
        time.sleep(0.002)
    return (1e3 * np.percentile(seconds, 99, axis=0)).tolist()
