"""Weighted chance-constrained, N-1 secure AC optimal power flow.

Only the names exported here are public. They load on first use, so that the command starts quickly.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from ccscopf.version import __version__ as __version__

if TYPE_CHECKING:
    from acgrid.errors import InputError
    from ccscopf.commands.advise import advise
    from ccscopf.commands.check import Check, check
    from ccscopf.commands.compare import compare
    from ccscopf.commands.export import export
    from ccscopf.commands.init import init
    from ccscopf.commands.solve import screen, solve
    from ccscopf.commands.validate import validate
    from ccscopf.commands.workers import Workers
    from ccscopf.comparing.comparison import Comparison
    from ccscopf.examples import example, list_examples
    from ccscopf.remedies.advice import Advice
    from ccscopf.reporting.page import report
    from ccscopf.results.result import Result, load_result
    from ccscopf.results.validation import Validation
    from ccscopf.rolling.result import RollResult, load_roll
    from ccscopf.rolling.run import Progress, roll
    from ccscopf.service.main import serve
    from ccscopf.study.loading import load_study
    from ccscopf.study.study import Study
    from scheduler.pool.ray_session import WorkerError
    from scheduler.rounds.solution import Round

__all__ = [
    "Advice",
    "Check",
    "Comparison",
    "InputError",
    "Progress",
    "Result",
    "RollResult",
    "Round",
    "Study",
    "Validation",
    "WorkerError",
    "Workers",
    "advise",
    "check",
    "compare",
    "example",
    "export",
    "init",
    "list_examples",
    "load_result",
    "load_roll",
    "load_study",
    "report",
    "roll",
    "screen",
    "serve",
    "solve",
    "validate",
]

_HOMES = {
    "ccscopf.commands.advise": ("advise",),
    "ccscopf.remedies.advice": ("Advice",),
    "ccscopf.commands.init": ("init",),
    "ccscopf.commands.export": ("export",),
    "ccscopf.commands.compare": ("compare",),
    "ccscopf.comparing.comparison": ("Comparison",),
    "acgrid.errors": ("InputError",),
    "ccscopf.examples": ("example", "list_examples"),
    "ccscopf.results.result": ("Result", "load_result"),
    "ccscopf.rolling.result": ("RollResult", "load_roll"),
    "ccscopf.rolling.run": ("Progress", "roll"),
    "ccscopf.service.main": ("serve",),
    "ccscopf.commands.solve": ("screen", "solve"),
    "ccscopf.study.study": ("Study",),
    "ccscopf.study.loading": ("load_study",),
    "ccscopf.results.validation": ("Validation",),
    "ccscopf.commands.validate": ("validate",),
    "ccscopf.commands.check": ("Check", "check"),
    "ccscopf.reporting.page": ("report",),
    "ccscopf.commands.workers": ("Workers",),
    "scheduler.rounds.solution": ("Round",),
    "scheduler.pool.ray_session": ("WorkerError",),
}


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(module), name)
    raise AttributeError(f"module 'ccscopf' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
