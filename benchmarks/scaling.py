"""The screen on one and on two actors, and what that suggests for more."""

import pickle
from pathlib import Path

import numpy as np

import ccscopf
from benchmarks import cases
from benchmarks.measure import alternating, table
from problem.findings import merge
from problem.pairs import NO_PAIRS
from problem.round_trip import from_tables
from scheduler.pool.ray_pool import RayPool
from scheduler.pool.sharding import PooledSecurity
from scheduler.pool.worker import Call, Packer

LINK = 125e6  # bytes per second: 1 Gbit/s


def run(folder: Path) -> str:
    study = ccscopf.load_study(cases.study(folder, cases.polish(folder), cases.POLISH_N1 + cases.LINEAR))
    result, step, pool = ccscopf.solve(study, workers=0), study.step(), RayPool(2)
    dispatch, states = from_tables(step, vars(result)), np.arange(len(step.outages))
    security, pooled = study.engine.security(step), PooledSecurity(study.engine, pool, [step])
    whole, least, shard = (
        Call.of(security.screen, dispatch, some, NO_PAIRS) for some in (states, states[1:9], states[1::32])
    )
    try:
        pooled.screen_all([dispatch])
        # One call occupies one actor.
        one, two, fixed = alternating(
            9, lambda: pool.run([whole]), lambda: pooled.screen_all([dispatch]), lambda: pool.run([least])
        )
        (part,) = pool.run([shard])
    finally:
        pool.close()
    parcel, answer = Packer().pack(least), len(pickle.dumps(part))
    each = (
        alternating(5, lambda: merge([part] * 32, step.limits))[0] / 32 + (len(parcel.rest) + answer) / LINK
    )
    master, screens = (result.rounds[f"{phase}_seconds"].sum() for phase in ("master", "screen"))
    rows = []
    for workers in (8, 16, 32, 64, 128):
        overhead = fixed + workers * each
        total = master + screens / workers + 3 * len(result.rounds) * overhead
        rows.append([workers, f"{overhead + (one - fixed) / workers:.2f}", f"{total:.1f}"])
    return f"""## More workers

With linear margins,
the exact screen of the Polish case takes {one:.2f} s on one actor and {two:.2f} s on two: {one / two:.2f}
times as fast. A call has a fixed cost of {1e3 * fixed:.0f} ms, mostly for the intact state's deviations. A
worker gets the step once ({len(parcel.security) / 1e6:.1f} MB), and {len(parcel.rest) / 1e3:.0f} kB with each
call. It answers with about {answer / 1e3:.0f} kB.

The table is a **projection** from those figures, not a measurement. It assumes a core for each worker, a link
of 1 Gbit/s, and three calls in a round. The serial part is the master, with {master:.1f} of the solve's
{master + screens:.1f} s on one core: Ipopt and MUMPS use one thread. Merging the answers is serial too, and
grows with the workers.

{table("workers|exact screen, s|all rounds, s", rows)}"""
