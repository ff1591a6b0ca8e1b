"""What the commands do differently for each network model, as an `Engine` has it for the rounds."""

from collections.abc import Callable
from typing import Any

from ccscopf.adapters.adapter import Adapter
from ccscopf.adapters.feeder import FeederAdapter
from ccscopf.adapters.grid import GridAdapter
from ccscopf.study.feeder import FeederStudy
from ccscopf.study.grid import GridStudy
from ccscopf.study.study import Study

_ADAPTERS: dict[type[Study], Callable[[Any], Adapter]] = {GridStudy: GridAdapter, FeederStudy: FeederAdapter}


def adapter_for(study: Study) -> Adapter:
    """It takes the cases and the steps that this study makes."""
    return _ADAPTERS[type(study)](study)
