"""What a roll's verdict leaves out: all that any of its steps does."""

import re
from dataclasses import dataclass

import pandas as pd

from ccscopf.results.words import count
from ccscopf.rolling.fields import RollFields
from ccscopf.rolling.journal import Journal

_POWER = re.compile(r"\d[\d,]*(?:\.\d+)?(?= MW)")


@dataclass(frozen=True)
class RollScope:
    left_out: list[str]
    doubts: list[str]

    @classmethod
    def of(cls, roll: RollFields) -> "RollScope":
        """Empty if the tables were copied without the steps' folders."""
        journal, records = Journal(roll.folder), []
        for k in range(min(len(journal), len(roll.steps))):
            record = journal.record(k)
            records.append(record if "left_out" in record else vars(journal.result(k)))
        times = roll.steps["time"]
        return cls(*(_over_steps([own[name] for own in records], times) for name in ("left_out", "doubts")))


def _over_steps(by_step: list[list[str]], times: pd.Series) -> list[str]:
    """Sentences that differ only in their MW go as the one with the most. Each says when it holds, unless
    that is always.
    """
    alike: dict[str, dict[int, str]] = {}
    for k, sentences in enumerate(by_step):
        for sentence in sentences:
            alike.setdefault(_POWER.sub("", sentence), {})[k] = sentence
    lines = []
    for of_steps in alike.values():
        worst, _ = max(of_steps.items(), key=lambda item: _megawatts(item[1]))
        time, varies = f"{times[worst]:%Y-%m-%d %H:%M}Z", len(set(of_steps.values())) > 1
        if len(of_steps) == len(by_step) and not varies:
            lines.append(of_steps[worst])
        elif len(of_steps) == 1:
            lines.append(f"At {time}: {of_steps[worst]}")
        else:
            steps = f"{len(of_steps):,} of {count(len(by_step), 'step')}"
            lines.append(f"In {steps}, {'most' if varies else 'first'} at {time}: {of_steps[worst]}")
    return lines


def _megawatts(sentence: str) -> list[float]:
    return [float(power.replace(",", "")) for power in _POWER.findall(sentence)]
