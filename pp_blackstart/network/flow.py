"""The result of a power flow, whichever solver has given it."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..core.arrays import Array
from .network import Network

NO_POWER = complex(np.nan, np.nan)
_EMPTY = np.zeros(0)


class Conductors(NamedTuple):
    """What only a power flow of three phases knows. The arrays run as those of their `Flow` do."""

    voltage: Array  # [point, phase], pu: the magnitude to earth
    phasor: Array  # [point, phase], complex pu, 1 at its nominal angle. NaN on a conductor that nothing feeds
    unbalance: Array  # [point]: the negative sequence over the positive one
    power: Array  # [piece, end, phase], complex pu: what enters the piece
    current: Array  # [piece, end, phase], pu: the power that it would be at 1 pu


@dataclass(eq=False)
class Flow:
    """The voltages, loadings and outputs of some points, pieces and units.

    A balanced flow has one phase, and an unbalanced flow has three. The power of a phase is given as if all phases
    had it, so that the total is the mean over the phases. A flow of all periods has one more axis, in front. NaN
    stands where nothing is live or nothing is known.
    """

    points: Array  # the indices of what the arrays run over
    pieces: Array  # -1 stands for no piece
    units: Array
    phase_voltage: Array  # [point, phase], pu: the one that the limits hold for. It is 0 where supply is missing
    phase_loading: Array  # [piece, phase]: the current as a share of the rating, at the fuller end
    phase_output: Array  # [unit, phase], complex pu, generation positive
    failed: Array  # [unit], bool: it is the first slack of an island whose power flow has no solution
    # The next two are empty in the flow of a single island, and are NaN in one that a sweep has given.
    power: Array = field(default_factory=lambda: _EMPTY)  # [piece], complex pu: what enters at its from end
    loss: Array = field(default_factory=lambda: _EMPTY)  # [piece], pu: what its series impedance and its shunts take
    conductors: Conductors | None = None
    # In the flow of a single island: the units that control a voltage, and the Q that each gives on top of its set Q.
    more_q: tuple[Array, Array] | None = None
    # [piece], bool: it carries no more demand than as saved, so that no loading breaks its limit. None marks no piece.
    is_as_saved: Array | None = None

    @classmethod
    def unknown(cls, network: Network, *periods: int) -> "Flow":
        """Return a flow of the whole network that is yet to be filled in, with an axis for `periods` if given."""
        sizes = network.n_points, network.n_pieces, len(network.unit_point)
        points, pieces, units = ((*periods, size) for size in sizes)
        conductors, n_phases = None, 1
        if network.phases:
            n_phases, at_ends = 3, (*pieces, 2, 3)
            conductors = Conductors(
                voltage=np.full((*points, 3), np.nan),
                phasor=np.full((*points, 3), NO_POWER),
                unbalance=np.full(points, np.nan),
                power=np.full(at_ends, NO_POWER),
                current=np.full(at_ends, np.nan),
            )
        return cls(
            points=np.arange(points[-1]),
            pieces=np.arange(pieces[-1]),
            units=np.arange(units[-1]),
            phase_voltage=np.full((*points, n_phases), np.nan),
            phase_loading=np.full((*pieces, n_phases), np.nan),
            phase_output=np.full((*units, n_phases), NO_POWER),
            failed=np.zeros(units, dtype=bool),
            power=np.full(pieces, NO_POWER),
            loss=np.full(pieces, np.nan),
            conductors=conductors,
            is_as_saved=None if network.saved_demand is None else np.zeros(pieces, dtype=bool),
        )

    def arrays(self) -> list[Array]:
        """List its results, in an order that is the same for all flows of a network."""
        own = self.phase_voltage, self.phase_loading, self.phase_output, self.failed, self.power, self.loss
        return [*own, *(self.conductors or ()), *([] if self.is_as_saved is None else [self.is_as_saved])]

    def set_period(self, period: int, flow: "Flow") -> None:
        """Fill in one period from a flow of the whole network."""
        for values, of_period in zip(self.arrays(), flow.arrays(), strict=True):
            values[period] = of_period

    @cached_property
    def voltage(self) -> Array:
        """The mean over the phases that each point has."""
        if self.phase_voltage.shape[-1] == 1:
            return self.phase_voltage[..., 0]
        n_live = np.isfinite(self.phase_voltage).sum(axis=-1)
        return np.nansum(self.phase_voltage, axis=-1) / np.where(n_live, n_live, np.nan)

    @property
    def lowest(self) -> Array:
        return _over_phases(np.fmin, self.phase_voltage)

    @property
    def highest(self) -> Array:
        return _over_phases(np.fmax, self.phase_voltage)

    @property
    def loading(self) -> Array:
        """The loading of each piece's fullest phase."""
        return _over_phases(np.maximum, self.phase_loading)

    @property
    def judged_loading(self) -> Array:
        """The loading that a limit holds for. It is NaN where a piece carries no more demand than as saved."""
        return self.loading if self.is_as_saved is None else np.where(self.is_as_saved, np.nan, self.loading)

    @property
    def output(self) -> Array:
        """What each unit gives on all phases together."""
        by_phase = self.phase_output
        return by_phase[..., 0] if by_phase.shape[-1] == 1 else by_phase.mean(axis=-1)


def _over_phases(combine: np.ufunc, values: Array) -> Array:
    # NumPy's own reduction is slow along so short an axis, and would copy the values of a single phase.
    combined = values[..., 0]
    for phase in range(1, values.shape[-1]):
        combined = combine(combined, values[..., phase])
    return combined
