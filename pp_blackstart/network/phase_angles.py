"""The angles that drive current round a closed loop, or from one grid connection to another, phase by phase.

A transformer's windings turn the voltage by a multiple of 30 degrees. Its `shift_degree` may say otherwise: it is a
phase shifter, or the net leaves the shift of its vector group out. What it says beyond the windings is its excess.
"""

from typing import NamedTuple

import numpy as np

from ..core.arrays import Array
from ..core.graphs import components, spanning_edges
from ..core.phase_circuit import PhaseModel

_NONE = 1e-9  # radians: rounding


class Angles(NamedTuple):
    """In radians. OpenDSS has each winding's shift in its circuit, and our equations have none.

    In a radial net, a shift only turns all that lies behind it, so the sources there are turned back in its place.
    Only a piece that closes a loop needs a turn of its own, which stands for the whole loop.
    """

    of_sources: Array  # [point], the angle that a source holds there
    turn: Array  # [piece], by how much it must advance the voltage, beyond the shift that the circuit has

    def between(self, sources: Array) -> Array:
        """Return the angles of the sources at these points against the first, since only their differences matter."""
        return self.of_sources[sources] - self.of_sources[sources[0]]


def angles_of(model: PhaseModel, pieces: Array, has_winding_shifts: bool) -> Angles:
    """Work out the angles with which the same currents circulate in a circuit of these pieces as in pandapower."""
    circuit, turn = model.circuit, np.zeros(len(model.lead))
    lead, excess = _wrapped(model.lead[pieces]), _wrapped((model.lead - circuit.coils.shift)[pieces])
    is_plain = (lead == 0) & (excess == 0)
    if is_plain.all():
        return Angles(model.source_angle, turn)
    zone = components(len(circuit.phasor), *circuit.ends[pieces[is_plain]].T)
    shifting = np.flatnonzero(~is_plain)
    shifting = shifting[np.argsort(excess[shifting] != 0, kind="stable")]  # so those with an excess close the loops
    (tail, head), steps = zone[circuit.ends[pieces[shifting]]].T, np.column_stack([lead, excess])[shifting]
    sums = _sums_along_a_tree(len(zone), tail, head, steps)
    lead_of_loop, excess_of_loop = _wrapped(sums[tail] + steps - sums[head]).T
    # Where shift_degree finds a loop in phase, it may just have been left at 0. The windings then decide.
    of_windings = lead_of_loop - excess_of_loop
    of_loop = np.where(lead_of_loop != 0, lead_of_loop, of_windings)
    turn[pieces[shifting]] = _wrapped(of_loop - of_windings * has_winding_shifts)
    return Angles(model.source_angle - sums[zone, int(has_winding_shifts)], turn)


def _sums_along_a_tree(size: int, tail: Array, head: Array, steps: Array) -> Array:
    """Add up the edges' `steps` from a root to each vertex, along a spanning forest that prefers the first edges."""
    tree = spanning_edges(size, tail, head, np.arange(len(tail)))
    tail, head, steps = tail[tree], head[tree], steps[tree]
    sums, is_known = np.zeros((size, steps.shape[1])), np.zeros(size, dtype=bool)
    is_known[np.unique(components(size, tail, head), return_index=True)[1]] = True
    while (reaches_on := is_known[tail] != is_known[head]).any():
        onward, back = reaches_on & is_known[tail], reaches_on & is_known[head]
        sums[head[onward]], sums[tail[back]] = sums[tail[onward]] + steps[onward], sums[head[back]] - steps[back]
        is_known[head[onward]] = is_known[tail[back]] = True
    return sums


def _wrapped(radians: Array) -> Array:
    wrapped = np.angle(np.exp(1j * radians))
    return np.where(np.abs(wrapped) > _NONE, wrapped, 0.0)
