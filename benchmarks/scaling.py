"""The screen on one and on two actors, and what that suggests for more."""

import pickle
from pathlib import Path

import numpy as np

import ccscopf
from benchmarks import cases
from benchmarks.measure import alternating, table
from ccscopf.validation import _dispatch
from contingency.findings import merge
from contingency.screen import screen
from scheduler.ray_pool import RayPool
from scheduler.sharding import screen_steps
from scheduler.worker import Call, Packer

LINK = 125e6  # bytes per second: 1 Gbit/s


def run(folder: Path) -> str:
    study = ccscopf.load_study(cases.study(folder, cases.polish(folder), cases.POLISH_N1))
    result, step, nothing = ccscopf.solve(study, workers=0), study.step(), np.zeros(0, np.int64)
    dispatch, pool = _dispatch(study, step, result, "result"), RayPool(2)
    whole, least = (
        Call(screen, step, (dispatch, numbers, nothing))
        for numbers in (np.arange(len(step.outages)), np.arange(1, 9))
    )
    try:
        pool.actors.await_ready()
        screen_steps(pool, [step], [dispatch], [nothing])
        # One call occupies one actor.
        one, two, fixed = alternating(
            9,
            lambda: pool.run([whole]),
            lambda: screen_steps(pool, [step], [dispatch], [nothing]),
            lambda: pool.run([least]),
        )
        (part,) = pool.run([Call(screen, step, (dispatch, np.arange(1, len(step.outages), 32), nothing))])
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

The exact screen of the Polish case takes {one:.2f} s on one actor and {two:.2f} s on two: {one / two:.2f}
times as fast. A call has a fixed cost of {1e3 * fixed:.0f} ms, mostly for the intact state's deviations. A
worker gets the step once ({len(parcel.step) / 1e6:.1f} MB), and {len(parcel.rest) / 1e3:.0f} kB with each
call. It answers with about {answer / 1e3:.0f} kB.

The table is a **projection** from those figures, not a measurement. It assumes a core for each worker, a link
of 1 Gbit/s, and three calls in a round. The serial part is the master, with {master:.1f} of the solve's
{master + screens:.1f} s on one core: Ipopt and MUMPS use one thread. Merging the answers is serial too, and
grows with the workers.

{table("workers|exact screen, s|all rounds, s", rows)}"""
