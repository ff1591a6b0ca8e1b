"""Chen's learned box: a one-class support vector machine drops the outliers, and a box holds the rest."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from risk.arrays import Floats, Ints
from risk.budget import NONE, Budgets
from risk.distribution import Deviations
from risk.mixture import Mixture

MAX_ERRORS = 100


@dataclass(frozen=True)
class BoxDeviations:
    """Every margin covers the whole box. Probabilities are those of the samples."""

    samples: Deviations
    centre: Floats
    reach: Floats

    @property
    def std(self) -> Floats:
        return self.samples.std

    def scaled(self, which: Ints, factor: Floats) -> "BoxDeviations":
        return BoxDeviations(
            self.samples.scaled(which, factor),
            factor * self.centre[which],
            np.abs(factor) * self.reach[which],
        )

    def tail_moment(self, threshold: Floats, order: Ints) -> Floats:
        return self.samples.tail_moment(threshold, order)

    def margin(self, budgets: Budgets) -> Floats:
        return np.maximum(self.centre + self.reach, 0.0) * (budgets.order != NONE)


@dataclass(frozen=True, eq=False)
class Box(Mixture):
    """ω = centre + edges · c, with every |c_i| ≤ 1."""

    centre: Floats
    edges: Floats

    @property
    def is_worst_case(self) -> bool:
        return True

    @cached_property
    def drawn(self) -> Mixture:
        return Mixture(self.given, self.weights, self.means, None)

    def project(self, sensitivity: Floats) -> BoxDeviations:  # type: ignore[override]
        reach = np.abs(sensitivity @ self.edges).sum(axis=1)
        return BoxDeviations(super().project(sensitivity), sensitivity @ self.centre, reach)

    def margin_gradient(self, sensitivity: Floats, margin: Floats, budgets: Budgets) -> Floats:
        return (self.centre + np.sign(sensitivity @ self.edges) @ self.edges.T) * (margin > 0)[:, None]

    def ceiling(self, rms: Floats, budgets: Budgets) -> Floats:
        reach = np.linalg.norm(np.vstack([self.centre, self.edges.T]) @ self._axes[1], axis=1).sum()
        return reach * rms * (budgets.order != NONE)


def learn_box(samples: Mixture, epsilon: float) -> Box:
    """At most a share `epsilon` of the samples lies outside."""
    from sklearn.svm import OneClassSVM

    points, mean = samples.means, samples.means.mean(axis=0)
    _, size, axes = np.linalg.svd((points - mean) / np.sqrt(len(points)), full_matrices=False)
    size, axes = size[size > 1e-9 * size[0]], axes[size > 1e-9 * size[0]]
    if len(size) == 0:
        return Box(samples.given, samples.weights, points, None, mean, np.zeros((len(mean), 0)))
    white = (points - mean) @ axes.T / size
    score = OneClassSVM(nu=epsilon, gamma=0.1 / len(size)).fit(white).decision_function(white)
    safe = white[np.argsort(score)[int(epsilon * len(points)) :]]
    boxes = [_around(safe, faces, axes.T * size) for faces in (_least_volume(safe), np.eye(len(size)))]
    centre, edges = min(boxes, key=lambda box: _reach(box[1]))
    return Box(samples.given, samples.weights, points, None, mean + centre, edges)


def _around(white: Floats, faces: Floats, to_errors: Floats) -> tuple[Floats, Floats]:
    """The centre and the edges of the least box with those normals."""
    low, high = (white @ faces.T).min(axis=0), (white @ faces.T).max(axis=0)
    back = to_errors @ np.linalg.inv(faces)
    return back @ (low + high) / 2, back * (high - low) / 2


def _reach(edges: Floats) -> float:
    """Along the errors' total, and along each of them. Margins pay for that, and not for a volume: the box of
    least volume can turn a corner towards the total, which one along the principal axes seldom does.
    """
    return float(np.abs(edges.sum(axis=0)).sum() + np.abs(edges).sum())


def _least_volume(points: Floats) -> Floats:
    """The normals L of the faces, minimising Σ ln range(L_i · points) − ln |det L|, with ever sharper soft
    ranges.
    """
    from scipy.optimize import minimize
    from scipy.special import logsumexp

    count = points.shape[1]

    def volume(flat: Floats, sharpness: float) -> tuple[float, Floats]:
        raw = flat.reshape(count, count)
        length = np.linalg.norm(raw, axis=1, keepdims=True)
        faces = raw / length
        along = sharpness * points @ faces.T
        top, bottom = logsumexp(along, axis=0), logsumexp(-along, axis=0)
        pull = sharpness * (np.exp(along - top) - np.exp(-along - bottom)).T @ points
        gradient = pull / (top + bottom)[:, None] - np.linalg.inv(faces).T
        gradient = (gradient - faces * (gradient * faces).sum(axis=1, keepdims=True)) / length
        return float(np.log(top + bottom).sum() - np.linalg.slogdet(faces)[1]), gradient.ravel()

    flat = np.eye(count).ravel()
    for sharpness in (5.0, 30.0, 300.0):
        flat = minimize(
            volume, flat, args=(sharpness,), jac=True, method="L-BFGS-B", options={"maxiter": 100}
        ).x
    return flat.reshape(count, count)
