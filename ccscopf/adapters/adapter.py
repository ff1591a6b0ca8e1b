"""What the commands need to know of a network model."""

from collections.abc import Iterator, Mapping
from typing import Any, Protocol, TypeVar

import pandas as pd

from acgrid.network.case import NetworkCase
from ccscopf.results.fields import ResultFields
from ccscopf.study.switching import Switching
from problem.dispatch import Dispatch
from problem.findings import Screen
from problem.step import Step

Tables = Mapping[str, pd.DataFrame]  # of a result, as far as its dispatch gives them
CaseT = TypeVar("CaseT", bound=NetworkCase, contravariant=True)
StepT = TypeVar("StepT", bound=Step, contravariant=True)


class Adapter(Protocol[CaseT, StepT]):
    """For one study. List a new one in `ccscopf.adapters`."""

    @property
    def of_feeder(self) -> bool:
        """Which of the two layouts its results' files have; see `ccscopf.results.fields.layout`."""

    def contents(self) -> str:
        """What is in service, in words."""

    def assumptions(self, is_sound: bool) -> Iterator[str]:
        """For `check`. In a study that is not sound, defaults stand in for the faulty parts."""

    def stored_balance(self) -> str:
        """How well the state in the case balances, in words; "" if the case stores none."""

    def stored_dispatch(self, step: StepT) -> tuple[Dispatch, list[str]]:
        """What `screen` assesses, and notes on it."""

    def switching(self) -> Switching: ...

    def network_fields(self, step: StepT, dispatch: Dispatch, tables: Tables) -> dict[str, Any]:
        """The fields of a result that describe the network's state. They replace tables of the same name."""

    def screened_fields(self, step: StepT, dispatch: Dispatch, screen: Screen) -> dict[str, Any]:
        """Those that need a screen too."""

    def lost_elements(self, step: StepT, outage_ids: list[str | None]) -> Mapping[str, Any]:
        """The columns `branches` and `generators` of a result's outages."""

    def solved_case(self, case: CaseT, step: StepT, dispatch: Dispatch) -> str:
        """The text of a file that other programs read. `case` has the step's loads and units."""

    def left_out(self, step: StepT) -> Iterator[str]:
        """What a verdict does not cover of the network, in sentences."""

    def doubts(self, step: StepT, dispatch: Dispatch) -> Iterator[str]:
        """Where this dispatch is at odds with something in the case that is not modelled, in sentences."""

    def without_solution(self, step: StepT, dispatch: Dispatch) -> Iterator[str]:
        """Which parts of the network have no power flow at a stored dispatch, in sentences."""

    def where_stated(self, kind: str) -> str:
        """Where a user finds the limits of this kind, in a sentence."""

    def is_power_flow(self, step: StepT, dispatch: Dispatch, result: ResultFields) -> bool:
        """Whether the result's voltages are those that its dispatch has in this step."""
