import numpy as np
import pytest

from risk.box import learn_box
from risk.budget import CHANCE, LINEAR, QUADRATIC, Budgets
from risk.covariance import Covariance
from risk.curved import project_curved
from risk.fitting import fit
from risk.gaussian import Gaussian
from risk.margins import margins, risk
from risk.mixture import MixtureDeviations, empirical

GIVEN = Covariance(np.array([0.5]), block=np.array([[1.0, 0.9], [0.9, 2.0]]))
SENSITIVITY = np.array([[1.0, 0.4, -0.3, 0.6], [0.0, 0.0, 0.0, 0.0], [0.1, -0.5, 0.0, 0.1]])
ERROR = np.array([1, 2, 1])
BUDGETS = Budgets(np.array([CHANCE, LINEAR, QUADRATIC]), np.array([0.01, 5e-3, 5e-3]), np.ones(3))


def curve(values):
    return np.interp(values, [-2, 0.5, 3], [0.8, 0, 3])


def deviations_of(samples):
    return SENSITIVITY @ samples.T + curve(samples.T[ERROR])


def history():
    z = np.random.default_rng(0).standard_t(6, (3000, 1))
    return z + 0.1 * z**2


@pytest.mark.parametrize("name", ["gaussian", "mixture", "empirical", "moments"])
def test_margins_spend_their_budgets_in_monte_carlo(name):
    distribution = fit(name, GIVEN, history(), components=3)
    margin = margins(
        project_curved(distribution, SENSITIVITY, ERROR, curve), BUDGETS.take(np.array([0, 1, 1]))
    )
    sampled = deviations_of(distribution.sample(1_200_000, np.random.default_rng(1)))
    spent = risk(MixtureDeviations.of_samples(sampled), BUDGETS.take(np.array([0, 1, 1])), margin)
    if name == "moments":  # Cantelli's bound, from the true mean and deviation
        assert margin[0] == pytest.approx(sampled[0].mean() + np.sqrt(99) * sampled[0].std(), rel=0.005)
    else:
        assert spent == pytest.approx([0.01, 5e-3, 5e-3], rel=0.04)


def test_samples_are_taken_as_they_are_and_a_box_covers_its_own():
    points = fit("gaussian", GIVEN, history()).sample(400, np.random.default_rng(2))
    samples = empirical(Gaussian(np.zeros(0), Covariance(np.zeros(0))), points)
    everything = Budgets.of_probability(np.full(3, 1e-9))
    exact = margins(project_curved(samples, SENSITIVITY, ERROR, curve), everything)
    assert exact == pytest.approx(deviations_of(points).max(axis=1))
    box = learn_box(samples, 0.1)
    inside = box.centre + np.random.default_rng(3).uniform(-1, 1, (20_000, 4)) @ box.edges.T
    assert (
        margins(project_curved(box, SENSITIVITY, ERROR, curve), everything) >= deviations_of(inside).T
    ).all()
