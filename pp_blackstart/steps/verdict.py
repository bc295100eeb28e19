"""The verdict on a switching list: its replay, and the AC check of the stages that the replay has reached."""

from dataclasses import dataclass
from functools import cached_property

from ..core.arrays import Array
from ..network.limits import Violation
from ..stages.checking import CheckedStages
from ..stages.states import Stages
from .ordering import BlockedOperation
from .replay import Replayed


@dataclass(frozen=True)
class CheckedList:
    replayed: Replayed
    checked: CheckedStages
    changed_for: BlockedOperation | None = None  # the first that a plan was changed for

    @property
    def stages(self) -> Stages:
        return self.checked.stages

    @cached_property
    def step_violations(self) -> list[Violation]:
        """The rules and limits that are broken on the way from one stage to the next.

        A stage is for pandapower or OpenDSS to judge. So what our own sweep finds at a step and still finds when the
        period ends counts only if they find it too.
        """
        confirmed = {(one.period, *one.key) for one in self.checked.violations}
        overruled = self.replayed.lasting - confirmed
        return [one for one in self.replayed.violations if (one.period, *one.key) not in overruled]

    @property
    def holds(self) -> bool:
        return not (self.checked.violations or self.step_violations)

    @property
    def gets_to_the_end(self) -> bool:
        """Whether its horizon was chosen to be long enough for all load, and all is served by then."""
        return self.stages.case.options.has_default_horizon and self.stages.case.grid.is_all_served(self.served)

    @property
    def served(self) -> Array:
        """The share of each load that is served in each period."""
        return self.stages.dispatch.share * self.stages.case.load_in_service

    @property
    def objective(self) -> float:
        return self.stages.case.grid.value_of(self.served)
