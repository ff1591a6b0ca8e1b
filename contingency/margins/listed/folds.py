"""Which samples of a list leave a state with no solution, and the edge of collapse that is worst for them.

Rays run to the samples themselves. Each side of a state gets the plane of one edge. It is drawn in until at
least as many samples lie beyond it as really have no solution, so a curved edge hides none of them.
"""

import numpy as np

from acgrid.arrays import Floats, Ints, rank
from contingency.margins import settings
from contingency.margins.collapse import Folds, allowed_no_solution, folds_at, side_of
from contingency.margins.edges import COARSE, FINE, Edges, find_edges, has_solution, solvable_share
from contingency.margins.listed.cloud import Cloud
from contingency.margins.listed.probes import Probed
from risk.budget import Budgets


def folds_of_samples(probed: Probed, watched: Ints) -> Folds | None:
    """In the states with a probe that has no solution, and in the watched members."""
    solved, cloud = probed.solved, probed.cloud
    matters = (solved.step.limits.no_solution_level[solved.numbers] < 1) & solved.at_forecast.converged
    suspects = np.flatnonzero(matters & probed.fails.any(axis=1))
    failing = {member: _failing_samples(probed, member) for member in suspects.tolist()}

    share = np.where(probed.fails & matters[:, None], probed.share, np.inf)
    further = np.setdiff1d(watched[matters[watched]], suspects)
    share[further] = _shares_further_out(probed, further)
    member, place = np.nonzero(np.isfinite(share))
    nearest = rank(2 * member + side_of(cloud.probes[place]), -share[member, place]) < settings.RAYS
    member, place = member[nearest], place[nearest]
    ray = cloud.probes[place] * (share[member, place, None] > 1).choose([1.0, settings.FURTHER_OUT])

    edges = find_edges(solved, member, ray, COARSE)
    rays = [(member, ray), *(_to_likeliest(cloud, *own) for own in failing.items())]
    if edges:
        edges = _worst(probed, edges, settings.RAYS)
        outermost = cloud.errors[(edges.normal @ cloud.errors.T).argmax(axis=1)]
        rays[0] = np.tile(edges.member, 2), np.vstack([edges.errors / 0.95, settings.REACH * outermost])
    member, ray = (np.concatenate(column) for column in zip(*rays, strict=True))
    if not (edges := find_edges(solved, member, ray, FINE)):
        return None
    edges = _worst(probed, edges, 1)
    return folds_at(solved, edges, _drawn_in(cloud, edges, failing))


def _failing_samples(probed: Probed, member: int) -> Ints:
    """Of a long list, only the outermost and some across the errors' total are tried."""
    cloud, (outermost, across) = probed.cloud, settings.TRIED_FOR_COLLAPSE
    allowed = allowed_no_solution(probed.solved, np.array([member]))[0]
    outermost = max(outermost, int(settings.TRIED_PER_ALLOWED * allowed * len(cloud.errors)))
    by_size = np.argsort(-cloud.size, kind="stable")
    inside = by_size[outermost:][np.argsort(cloud.errors[by_size[outermost:]].sum(axis=1), kind="stable")]
    tried = np.append(by_size[:outermost], inside[:: max(len(inside) // across, 1)])
    return tried[~has_solution(probed.solved, member, cloud.errors[tried])]


def _shares_further_out(probed: Probed, members: Ints) -> Floats:
    """[member, probe]: roughly how many times the probe has a solution; infinite if far more."""
    solved, probes = probed.solved, probed.cloud.probes
    share = np.full((len(members), len(probes)), np.inf)
    for k, member in enumerate(members.tolist()):
        ends = np.flatnonzero(~has_solution(solved, member, settings.FURTHER_OUT * probes))
        if len(ends):
            beyond = (settings.FURTHER_OUT - 1) * probes[ends]
            passed = solvable_share(solved, np.full(len(ends), member), probes[ends], beyond, 3)[0]
            share[k, ends] = 1.001 + (settings.FURTHER_OUT - 1) * passed
    return share


def _to_likeliest(cloud: Cloud, member: int, failing: Ints) -> tuple[Ints, Floats]:
    """Rays to one of those samples on each side. It may lie in a band that the probes have stepped over."""
    errors = cloud.errors[failing]
    errors = errors[rank(side_of(errors), -cloud.size_of(errors)) == 0]
    return np.full(len(errors), member), errors


def _worst(probed: Probed, edges: Edges, count: int) -> Edges:
    """Of each side of a member, those whose planes leave the least room for their margins."""
    solved = probed.solved
    deviations = solved.step.errors.distribution.project(edges.normal)
    margin = deviations.margin(Budgets.of_probability(allowed_no_solution(solved, edges.member)))
    group = 2 * edges.member + side_of(edges.normal)
    return edges.take(rank(group, (margin - edges.plane) / deviations.std) < count)


def _drawn_in(cloud: Cloud, edges: Edges, failing: dict[int, Ints]) -> Floats:
    """The planes' distances. A sample with no solution belongs to the plane that it comes nearest to."""
    distance, along = edges.plane, edges.normal @ cloud.errors.T
    for member, samples in failing.items():
        own = np.flatnonzero(edges.member == member)
        if len(own) and len(samples):
            nearest = (along[own][:, samples] / edges.plane[own, None]).argmax(axis=0)
            for edge, probability in zip(own, np.bincount(nearest, cloud.weights[samples]), strict=False):
                falling = np.argsort(-along[edge])
                last = np.searchsorted(np.cumsum(cloud.weights[falling]), probability * (1 - 1e-9))
                if probability > 0:
                    distance[edge] = min(distance[edge], along[edge, falling[last]] * (1 - 1e-6))
    return distance
