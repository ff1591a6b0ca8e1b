import pickle

import numpy as np
import pytest

from ccscopf.engines import TRANSMISSION
from scheduler.pool.sharding import PooledSecurity
from scheduler.pool.worker import Packer, Pool, Worker
from tests import grids


class Pickling(Pool):
    """As wide as asked, and every call takes the way that it would to an actor."""

    def __init__(self, width):
        self._width, self._packer, self._worker, self.fetched = width, Packer(), Worker(), 0

    @property
    def width(self):
        return self._width

    def run(self, calls):
        return [pickle.loads(self._send(self._packer.pack(call))) for call in calls]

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
        security = PooledSecurity(TRANSMISSION, pool, [stored.step])
        (screen,) = security.screen_all([stored.dispatch])
        exceeded = screen.findings.take(screen.findings.exceeded)
        (rows,) = security.rows([stored.dispatch], [(exceeded.pairs, np.ones(len(exceeded)))])
        counted = security.sample(0, stored.dispatch, np.array([0, 3]), errors)
        picked = np.unique(security.triage([stored.dispatch], [stored.numbers])[0].worst().state)
        sizes = [each.tallies.size.sum() for each in counted]
        return np.concatenate(
            [screen.states.excesses, exceeded.overshoot, np.sort(rows.heads.overshoot), sizes, picked]
        )

    wide = Pickling(width)
    assert answers(wide) == pytest.approx(answers(Pool()), abs=1e-7)
    assert wide.fetched == 1
