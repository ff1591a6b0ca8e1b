"""Tries the ideas alone, then together, and last the least change of a limit.

Warm solves sort them out. The problem is not convex, so each that helps is solved once more from the start,
just as a user would run it, and those are the figures that count.
"""

import logging
from dataclasses import dataclass, replace

from acgrid.errors import InputError
from ccscopf.remedies import ideas
from ccscopf.remedies.ideas import AS_IT_IS, Idea
from ccscopf.remedies.trials import Trials
from ccscopf.results.result import Result
from ccscopf.study.loading import load_study
from ccscopf.study.study import Study

MOST_RISES = 5  # of ratings, in turn
LEAST_SAVING = 1e-3  # of the cost; a smaller one may be a solve's own noise
LESS_EXCESS = 0.9  # of the priced excess; an idea that leaves no more may help along with another

_log = logging.getLogger("ccscopf")


@dataclass(frozen=True)
class Tried:
    idea: Idea
    result: Result
    is_warm: bool = True

    @property
    def failing(self) -> float:
        return failing_states(self.result)

    @property
    def priced_excess(self) -> float:
        return (self.result.objective or 0.0) - (self.result.cost or 0.0)

    @property
    def rank(self) -> tuple[bool, float, float]:
        return self.result.status != "secure", self.failing, self.result.cost or 0.0

    def helps(self, before: "Tried") -> bool:
        if before.result.status != "secure":
            return self.rank[:2] < before.rank[:2]
        saving = before.rank[2] - self.rank[2]
        return self.result.status == "secure" and saving > LEAST_SAVING * abs(before.rank[2])


def failing_states(result: Result) -> float:
    """The outages and the intact grid. Infinite where there is no dispatch at all."""
    if result.status == "infeasible":
        return float("inf")
    return int((result.outages["status"] != "secure").sum()) + (result.intact != "secure")


class Search:
    def __init__(self, study: Study, result: Result, trials: Trials) -> None:
        self._study, self._trials, self.before = study, trials, Tried(AS_IT_IS, result)
        self.tried: list[Tried] = []
        self.untried: list[str] = []  # sentences

    def run(self, solves_afresh: bool) -> None:
        """With `solves_afresh`, the result was no solve of this very problem, so such a one comes first."""
        base = self.before
        if solves_afresh:
            fresh = self._try([AS_IT_IS], None)
            if not fresh or (fresh[0].result.status == "secure" and base.result.status != "secure"):
                return
            base = fresh[0]
        listed, self.untried = ideas.ideas_for(self._study, base.result)
        alone = self._try([*self._units_to_start(base), *listed], base)
        if base.result.status == "secure":
            self._raise_ratings(base, most=1)
        elif not self._is_mended():
            best = self._combine(base, alone)
            for start in (base,) if best is base else (base, best):
                self._relax_limits(start)
        self._confirm(base)

    def _is_mended(self) -> bool:
        return any(tried.result.status == "secure" for tried in self.tried)

    def _units_to_start(self, base: Tried) -> list[Idea]:
        if not (rows := ideas.idle_rows(self._study)):
            return []
        _log.info("Trying which idle units to start.")
        free = ideas.with_units_to_start(self._study, rows, base.result.cost or 0.0)
        (result,) = self._trials.solve([free], base.result)
        if result is None:
            self._out_of_time("starting idle units")
            return []
        started = sorted(set(rows) & set(result.generators["row"])) if result.status != "infeasible" else []
        if not started:
            self.tried.append(Tried(Idea({}, "starting idle units"), base.result))
        return [ideas.starting(self._study, started)] if started else []

    def _combine(self, base: Tried, alone: list[Tried]) -> Tried:
        """Greedily, of those that gain something by themselves. Returns the best so far."""
        gains = [
            own for own in alone if own.helps(base) or own.priced_excess < LESS_EXCESS * base.priced_excess
        ]
        if not (gains := sorted((own for own in gains if own.failing <= base.failing), key=_rank)):
            return base
        best, *others = gains
        while others and best.result.status != "secure":
            added = [best.idea.along_with(own.idea) for own in others]
            better = min(self._try(added, best), key=_rank, default=best)
            if not _rank(better) < _rank(best):
                break
            del others[added.index(better.idea)]
            best = better
        return best

    def _relax_limits(self, start: Tried) -> None:
        """Ratings, and then the voltages after an outage; each only while nothing has mended the result."""
        if not self._is_mended():
            start = self._raise_ratings(start, MOST_RISES)
        if not self._is_mended() and (wider := ideas.wider_voltages(self._study, start.result)):
            self._try([start.idea.along_with(wider)], start)

    def _raise_ratings(self, start: Tried, most: int) -> Tried:
        """Each rise is what the best dispatch so far lacks. Only the last for the first branch stays, and the
        last of all.
        """
        latest, rises, kept = start, dict[int, float](), dict[bool, Tried]()
        for _ in range(most):
            if (higher := ideas.higher_ratings(self._study, latest.result, rises)) is None:
                break
            rises, idea = higher, ideas.raising(self._study, higher)
            tried = self._solved([start.idea.along_with(idea)], latest)
            if not tried:
                break
            latest = kept[len(rises) > 1] = tried[0]
            if latest.result.status == "secure":
                break
        self.tried += kept.values()
        return latest

    def _confirm(self, base: Tried) -> None:
        doubtful = sorted((own for own in self.tried if own.is_warm and own.helps(base)), key=_rank)
        if doubtful:
            _log.info("Solving those that help again, from the start.")
        results = self._trials.solve([load_study(self._study, own.idea.changes) for own in doubtful], None)
        for own, result in zip(doubtful, results, strict=True):
            if result is not None:
                self.tried[self.tried.index(own)] = replace(own, result=result, is_warm=False)
            elif own.result.status == "secure":
                self.untried.append(f"Time ran out before {own.idea.words} was solved again from the start.")

    def _try(self, listed: list[Idea], start: Tried | None) -> list[Tried]:
        self.tried += (tried := self._solved(listed, start))
        return tried

    def _solved(self, listed: list[Idea], start: Tried | None) -> list[Tried]:
        studies = [(idea, study) for idea in listed if (study := self._changed(idea))]
        for idea, _ in studies:
            _log.info("Trying %s.", idea.words)
        results = self._trials.solve([study for _, study in studies], start.result if start else None)
        tried = []
        for (idea, _), result in zip(studies, results, strict=True):
            if result is None:
                self._out_of_time(idea.words)
            else:
                tried.append(Tried(idea, result, is_warm=start is not None))
        return tried

    def _changed(self, idea: Idea) -> Study | None:
        try:
            study = load_study(self._study, idea.changes) if idea.changes else self._study
        except InputError as error:
            self.untried.append(f"{sentence_case(idea.words)}: {error.cause}.")
            return None
        if "controls" in idea.changes and not study.levers:
            self.untried.append("Taps and shunts: the case marks none in service as adjustable.")
            return None
        return study

    def _out_of_time(self, words: str) -> None:
        self.untried.append(f"{sentence_case(words)}: time ran out; a longer --time-limit would try it.")


def sentence_case(words: str) -> str:
    return words[:1].upper() + words[1:]


def _rank(tried: Tried) -> tuple[bool, float, float]:
    """For the search, in which less excess is a gain too."""
    return tried.rank if tried.result.status == "secure" else (*tried.rank[:2], tried.result.objective or 0.0)
