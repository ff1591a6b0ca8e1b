"""The result of `advise`."""

from dataclasses import dataclass
from os import PathLike
from pathlib import Path

import pandas as pd

from acgrid.printable import printable
from ccscopf.remedies.search import Search, Tried, sentence_case
from ccscopf.results.files import as_json, write_files
from ccscopf.results.notebook import as_html
from ccscopf.results.words import count, listed
from ccscopf.study.inputs.changes import Changes, as_flags

FORMAT = 1
COLUMNS = ["changes", "status", "insecure", "cost", "sentence", "flags"]


@dataclass(frozen=True, eq=False)
class Advice:
    """`remedies` has those that help, the best first. `insecure` counts the outages and the intact grid."""

    status: str  # of the result that it is for
    cost: float | None
    finding: str
    remedies: pd.DataFrame
    premium: dict[str, float] | None  # of a secure result, in $/h: for "outages" and for "errors"
    no_help: list[str]
    untried: list[str]

    def summary(self) -> str:
        """The remedies in plain words, each with the flags that apply it."""
        lines = []
        for number, remedy in enumerate(self.remedies.itertuples(), 1):
            lines += [f"{number}. {remedy.sentence}", *([f"   {remedy.flags}"] if remedy.flags else [])]
        title = "What would lower the cost" if self.status == "secure" else "What helps"
        parts = [
            [self.finding, *_premium_in_words(self.premium)],
            listed(f"{title}, the best first. Add its flags to the solve:", lines, len(lines), ""),
            listed("Tried, with no gain:", self.no_help, len(self.no_help), ""),
            listed("Not tried:", self.untried, len(self.untried), ""),
        ]
        return printable("\n\n".join("\n".join(part) for part in parts if part))

    def write(self, folder: str | PathLike[str]) -> None:
        write_files(Path(folder), {"advice.json": as_json({"format": FORMAT} | vars(self))})

    def _repr_html_(self) -> str:
        return as_html(self.summary(), {"remedies": self.remedies})

    def __repr__(self) -> str:
        return f"Advice(status={self.status!r}, remedies={len(self.remedies)})"


def advice_from(search: Search, standing: Changes, premium: dict[str, float] | None, caveat: str) -> Advice:
    """`standing` are the changes that the result was solved with, which every remedy keeps."""
    before = search.before
    fresh = next((own for own in search.tried if not own.is_warm and not own.idea.changes), before)
    helping = [own for own in search.tried if own.helps(before) and (own is fresh or own.helps(fresh))]
    helping.sort(key=lambda own: own.rank)
    rows = [
        (
            changes,
            own.result.status,
            int(own.failing),
            own.result.cost,
            _sentence(own, before),
            as_flags(changes),
        )
        for own in helping
        for changes in [standing | own.idea.changes]
    ]
    no_help = [f"{sentence_case(own.idea.words)}." for own in search.tried if own not in helping]
    finding = " ".join(filter(None, [_finding(before, helping), caveat]))
    remedies = pd.DataFrame(rows, columns=COLUMNS)
    return Advice(
        before.result.status, before.result.cost, finding, remedies, premium, no_help, search.untried
    )


def _finding(before: Tried, helping: list[Tried]) -> str:
    result = before.result
    if result.status == "secure":
        return (
            f"The result is secure, at {result.cost:,.0f} $/h."
            + " Nothing that was tried lowers that." * (not helping)
        )
    state = "has no dispatch" if result.status == "infeasible" else f"fails in {_states(before)}"
    if helping and helping[0].result.status == "secure":
        return f"The result {state}, and that can be mended."
    return f"The result {state}. Nothing that was tried mends {'all of that' if helping else 'that'}."


def _sentence(tried: Tried, before: Tried) -> str:
    subject, cost = sentence_case(tried.idea.words), tried.result.cost or 0.0
    if before.result.status == "secure":
        return f"{subject} saves {before.rank[2] - cost:,.0f} $/h, and keeps it secure at {cost:,.0f} $/h."
    if tried.result.status == "secure":
        return f"{subject} makes it secure, at {cost:,.0f} $/h."
    return f"{subject} leaves it failing in {_states(tried)}, at {cost:,.0f} $/h."


def _states(tried: Tried) -> str:
    intact = tried.result.intact != "secure"
    outages = int(tried.failing) - intact
    return " and ".join(
        ["the intact grid"] * intact + [count(outages, "outage")] * (outages > 0 or not intact)
    )


def _premium_in_words(premium: dict[str, float] | None) -> list[str]:
    if premium is None:
        return []
    outages, errors = premium["outages"], premium["errors"]
    return [
        f"Of its premium of {outages + errors:z,.0f} $/h, {outages:z,.0f} is for the outages at the forecast,"
        f" and {errors:z,.0f} for the errors on top of those."
    ]
