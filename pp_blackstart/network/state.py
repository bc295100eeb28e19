"""The network at one instant: how its switches stand, and what its loads and units are set to."""

from typing import NamedTuple

import numpy as np

from ..core.arrays import Array


class State(NamedTuple):
    """Everything that decides a power flow and that an operator or a control can change.

    A state says nothing of what is live: `topology` works that out. So a load or a unit keeps its setting while its
    bus is dead, and has no effect until the bus is energised. A state and its arrays are never changed. An operation
    returns a new state, which shares the arrays that it leaves alone.
    """

    period: int  # it decides the demand, and what has been repaired
    closed: Array  # [piece], bool. A piece is a branch, a winding of a three-winding transformer, or a switch
    switch_closed: Array  # [row of net.switch], bool
    share: Array  # [load], 0 to 1: the part of its demand that has been picked up
    least_share: Array  # [load], 0 to 1: the part that comes on with its bus, even if `share` is less
    warm_share: Array  # [load], 0 to 1: up to this part, it draws no cold-load surplus
    running: Array  # [unit], bool
    holds_voltage: Array  # [unit], bool: it is a slack
    shares_load: Array  # [unit], bool: it has no setpoint, and takes its part of its island's load
    output: Array  # [unit], complex pu, generation positive. It is 0 for a slack, and for a unit that is off
    voltage_setpoint: Array  # [unit], pu: the voltage that it holds as a slack
    tap_positions: tuple[tuple[int, float], ...] = ()  # (piece, position), for the taps that are not as saved
    shunt_steps: tuple[tuple[int, float], ...] = ()  # (row of net.shunt, step), for those that are not as saved

    @classmethod
    def all_off(cls, n_pieces: int, n_loads: int, n_units: int, period: int = 0) -> "State":
        """Return a state in which everything is open or off and no load is cold, to build others from."""
        no_load, no_unit = np.zeros(n_loads), np.zeros(n_units, dtype=bool)
        return cls(
            period=period,
            closed=np.zeros(n_pieces, dtype=bool),
            switch_closed=np.zeros(0, dtype=bool),
            share=no_load,
            least_share=no_load,
            warm_share=np.ones(n_loads),
            running=no_unit,
            holds_voltage=no_unit,
            shares_load=no_unit,
            output=np.zeros(n_units, dtype=complex),
            voltage_setpoint=np.ones(n_units),
        )

    @property
    def connected_share(self) -> Array:
        """The part of each load that is on if its bus is live."""
        return np.maximum(self.share, self.least_share)
