"""The risk that a way of setting margins really runs."""

import numpy as np

from risk.adaptive import Learner
from risk.budget import LINEAR, Budgets
from risk.covariance import Covariance
from risk.fitting import fit
from risk.weather import Past

BUDGET = 0.003  # of a deviation's std


def both_ways(errors):
    """Each column and their total, upwards and then downwards."""
    upwards = np.concatenate([errors, errors.sum(axis=-1, keepdims=True)], axis=-1)
    return np.concatenate([upwards, -upwards], axis=-1)


def margins_of(samples, budget):
    """The least m with mean(max(0, x − m)) ≤ budget, for each column of samples."""
    largest = -np.sort(-samples, axis=0)
    counts = np.arange(1, len(samples) + 1)[:, None]
    return np.maximum(((np.cumsum(largest, axis=0) - len(samples) * budget) / counts).max(axis=0), 0)


def margins_by(distribution, budget):
    """The product's own, in the directions of `both_ways`."""
    budgets = Budgets(np.full(len(budget), LINEAR), budget, np.ones(len(budget)))
    return distribution.project(both_ways(np.eye(distribution.size)).T).margin(budgets)


def adaptive_outcomes(forecast, errors, capacity, hours, ahead, budget):
    """[hour, direction]: the margins, and the errors that they met. `ahead` hours are decided at a time."""
    learner, margins, met = Learner(), [], []
    least = np.where(np.isfinite(capacity), 0.0, -np.inf)
    for first in hours[::ahead]:
        past = Past(errors[:first], forecast[:first], least, capacity, 24)
        for hour in (own for own in range(first, first + ahead) if np.isfinite(errors[own]).all()):
            outlook = learner.outlook(past, hour, forecast[hour])
            margins.append(margins_by(fit("adaptive", Covariance(np.zeros(0)), outlook.residuals), budget))
            met.append(both_ways(errors[hour] - outlook.mean))
    return np.array(margins), np.array(met)


def risk_ratios(margins, met, budget):
    """By direction."""
    return np.maximum(met - margins, 0).mean(axis=0) / budget
