import pickle

import numpy as np
import pytest

from scheduler.pool import sharding
from scheduler.pool.sharding import PooledSecurity
from scheduler.pool.worker import Packer, Pool, Worker
from tests.support import grids


class Pickling(Pool):
    """As wide as asked, and every call takes the way that it would to an actor."""

    def __init__(self, width):
        self._width, self._packer, self._worker, self.fetched = width, Packer(), Worker(), 0
        self.answers = []

    @property
    def width(self):
        return self._width

    def run(self, calls):
        self.answers = [pickle.loads(self._send(self._packer.pack(call))) for call in calls]
        return self.answers

    def _send(self, parcel):
        def fetch():
            self.fetched += 1
            return parcel.security

        return self._worker.run_packed(parcel.token, fetch, parcel.rest)


@pytest.mark.parametrize("width", [2, 3, 7])
def test_answers_do_not_depend_on_the_pools_width_and_a_step_travels_once(tmp_path, width):
    stored = grids.Stored(tmp_path, grids.awkward(1), {"uncertainty": {"load_std": 0.08}})
    errors = stored.step.errors.distribution.sample(50, np.random.default_rng(0))

    def answers(pool):
        security = PooledSecurity(stored.study.engine, pool, [stored.step])
        (screen,) = security.screen_all([stored.dispatch])
        exceeded = screen.findings.take(screen.findings.exceeded)
        (cuts,) = security.cuts([stored.dispatch], [(exceeded.pairs, np.ones(len(exceeded)))])
        counted = security.sample(0, stored.dispatch, np.array([0, 3]), errors)
        picked = np.unique(security.triage([stored.dispatch], [stored.numbers])[0].worst().state)
        sizes = [each.tallies.size.sum() for each in counted]
        return np.concatenate(
            [screen.states.excesses, exceeded.overshoot, np.sort(cuts.heads.overshoot), sizes, picked]
        )

    wide = Pickling(width)
    assert answers(wide) == pytest.approx(answers(Pool()), abs=1e-7)
    assert wide.fetched == 1


@pytest.mark.parametrize("width", [1, 2])
def test_a_long_screen_goes_in_short_calls_so_that_no_actor_seems_to_hang(tmp_path, monkeypatch, width):
    stored, pool = (
        grids.Stored(tmp_path, grids.awkward(1), {"uncertainty": {"load_std": 0.08}}),
        Pickling(width),
    )
    (whole,) = PooledSecurity(stored.study.engine, Pool(), [stored.step]).screen_all([stored.dispatch])
    monkeypatch.setattr(sharding, "MOST_WORK", stored.step.screening_work / 2.5)
    (joined,) = PooledSecurity(stored.study.engine, pool, [stored.step]).screen_all([stored.dispatch])

    assert len(pool.answers) == {1: 3, 2: 4}[width]
    assert np.array_equal(joined.states.excesses, whole.states.excesses)
    overshoots = [screen.findings.overshoot[screen.findings.exceeded] for screen in (joined, whole)]
    assert overshoots[0] == pytest.approx(overshoots[1], abs=1e-7)
