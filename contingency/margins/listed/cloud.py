"""The shape of a list of samples, and the few values of ω that enclose it."""

from dataclasses import dataclass
from weakref import WeakKeyDictionary

import numpy as np

from acgrid.arrays import Bools, Floats, Ints
from acgrid.lazy import lazy
from contingency.margins import settings
from risk.distribution import Distribution


@dataclass(frozen=True, eq=False)
class Cloud:
    errors: Floats  # [sample, error]
    weights: Floats
    whitening: Floats  # [error, axis]; it gives the errors unit second moments along their main axes
    probes: Floats  # [probe, error]: the rim, a little stretched, and some values inside it
    is_enclosed: bool  # by the probes, in every direction; else only along its main axes

    def size_of(self, errors: Floats) -> Floats:
        """Their distance from the forecast, in multiples of the errors' root mean square."""
        return np.linalg.norm(errors @ self.whitening, axis=-1)

    @lazy
    def size(self) -> Floats:
        """By sample."""
        return np.maximum(self.size_of(self.errors), 0.0 if self.is_enclosed else 1.0)

    @lazy
    def box(self) -> tuple[Floats, Floats]:
        """By error, the highest and the lowest, with the forecast between them."""
        return self.errors.max(axis=0, initial=0.0), self.errors.min(axis=0, initial=0.0)

    @lazy
    def nearest_probe(self) -> Ints:
        """By sample, in direction."""
        return (self.errors @ self.whitening @ self._directions.T).argmax(axis=1)

    @lazy
    def on_one_side(self) -> Bools:
        """[probe, probe]"""
        return self._directions @ self._directions.T >= 0

    @lazy
    def _directions(self) -> Floats:
        return self.probes @ self.whitening / np.maximum(self.size_of(self.probes), 1e-300)[:, None]


_CLOUDS: WeakKeyDictionary[Distribution, Cloud | None] = WeakKeyDictionary()


def cloud_of(distribution: Distribution) -> Cloud | None:
    """None unless it is a list."""
    if distribution.is_worst_case or distribution.atoms is None:
        return None
    if distribution not in _CLOUDS:
        _CLOUDS[distribution] = _cloud(*distribution.atoms)
    return _CLOUDS[distribution]


def _cloud(errors: Floats, weights: Floats) -> Cloud | None:
    squares, axes = np.linalg.eigh((errors.T * weights) @ errors)
    moving = np.flatnonzero(squares > 1e-14 * squares.max(initial=0))
    if len(moving) == 0:
        return None
    main = moving[-settings.MOST_AXES :]
    whitening = axes[:, main] / np.sqrt(squares[main])
    random = np.random.default_rng(0).standard_normal((len(main), 2 * settings.RIM_DIRECTIONS))
    one_way = np.column_stack([errors.sum(axis=1), errors, errors @ whitening @ random])  # the total first
    along = np.stack([one_way, -one_way], axis=2).reshape(len(errors), -1)
    rim, covered = _rim(along, along.shape[1] - 2 * settings.RIM_DIRECTIONS)
    of_total = np.vstack([share * errors[rim[:2]] for share in settings.INSIDE_ALONG_TOTAL])
    inside = errors[rim[2 : 2 + settings.INSIDE_ELSEWHERE]] / 3
    stretched = errors[rim] * settings.PAST_THE_RIM / np.clip(covered, settings.RIM_COVERS[0], 1.0)
    is_enclosed = len(main) == len(moving) and covered >= settings.RIM_COVERS[0]
    return Cloud(errors, weights, whitening, np.vstack([stretched, of_total, inside]), is_enclosed)


def _rim(along: Floats, choosing: int) -> tuple[list[int], float]:
    """From [sample, direction]: samples that reach nearly as far as any, and the least share of the way that
    they reach. Only so many directions choose them, so the others are a fair test. Those of the first two
    come first.
    """
    outermost, furthest = along.argmax(axis=0), along.max(axis=0)
    # Where samples hardly pass the forecast, it is enough to come near them.
    way = np.maximum(furthest, np.abs(along).mean(axis=0) + 1e-300)
    rim = outermost[:2].tolist()
    reached = np.maximum(along[rim].max(axis=0), 0.0)
    while True:
        covered = 1 - (furthest - reached) / way
        worst = covered[:choosing].argmin()
        if covered[worst] >= settings.RIM_COVERS[1] or len(rim) == settings.MOST_ON_THE_RIM:
            return rim, float(covered[choosing:].min())
        rim.append(int(outermost[worst]))
        reached = np.maximum(reached, along[rim[-1]])
