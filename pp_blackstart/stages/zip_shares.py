"""Corrects the ZIP shares (constant impedance, current and power) for runpp where a busbar has mixed loads.

runpp averages the ZIP shares of a busbar's loads without weights, and applies the result to all that is on the busbar,
generation included. So each load there is given the shares of the busbar's total.
"""

from dataclasses import dataclass

import numpy as np

from ..core.arrays import Array, total_at
from .states import Stages

_NEGLIGIBLE = 1e-9  # of a busbar's power: rounding
_NEARLY_BALANCED = 1e-3  # of a busbar's power: shares of a total below this would be huge


@dataclass(frozen=True)
class ZipShares:
    """The ZIP shares to give runpp. The real part of each value is for P, and the imaginary part for Q."""

    impedance_part: Array  # [period, load]
    current_part: Array  # [period, load]
    is_changed: Array  # [load], whether its shares differ from the net's in any period
    # [period, point], pu. runpp refuses the shares where generation outweighs the constant-power load. A ward then
    # draws this much at constant power and gives it back at constant impedance, which the shares allow for.
    offset: Array
    by_impedance: Array  # [period, point], pu: the constant-impedance power of the point's busbar, at 1 pu
    by_current: Array  # [period, point], pu: the same for constant current

    def beyond_nominal(self, period: int, point: int, voltage: float) -> complex:
        """Return the voltage-dependent power that runpp leaves out of the result of a slack at this point."""
        by_impedance, by_current = self.by_impedance[period, point], self.by_current[period, point]
        return complex(by_impedance * (voltage**2 - 1) + by_current * (voltage - 1))


def zip_shares(stages: Stages) -> ZipShares | None:
    """Work out the shares for every stage. Return None if no load depends on the voltage."""
    case, loads = stages.case, stages.case.grid.loads
    if not (loads.impedance_part.any() or loads.current_part.any()):
        return None
    n_points = len(case.circuit.points)
    drawn = loads.demand * stages.drawn
    set_output = stages.dispatch.output * ~stages.controls_voltage  # runpp keeps a gen apart from the loads
    others = case.circuit.points.fixed * stages.point_live - total_at(case.unit_rows.bus, set_output, n_points)
    by_period = []
    for period in range(len(stages.states)):
        busbar = stages.busbars(period)
        given = drawn[period], others[period], loads.impedance_part, loads.current_part
        p = _of_one_axis(busbar, case.load_rows.bus, *(values.real for values in given))
        q = _of_one_axis(busbar, case.load_rows.bus, *(values.imag for values in given))
        by_period.append([of_p + 1j * of_q for of_p, of_q in zip(p, q, strict=True)])
    impedance_part, current_part, offset, by_impedance, by_current = map(np.array, zip(*by_period, strict=True))
    is_changed = ((impedance_part != loads.impedance_part) | (current_part != loads.current_part)).any(axis=0)
    return ZipShares(impedance_part, current_part, is_changed, offset, by_impedance, by_current)


def _of_one_axis(
    busbar: Array, load_point: Array, drawn: Array, others: Array, impedance_part: Array, current_part: Array
) -> tuple[Array, Array, Array, Array, Array]:
    """Work out the shares, the offset and the two voltage-dependent powers of one period, for either P or Q."""
    size, at = len(busbar), busbar[load_point]
    total = total_at(at, drawn, size) + total_at(busbar, others, size)
    scale = total_at(at, np.abs(drawn), size) + total_at(busbar, np.abs(others), size)
    by_impedance, by_current = total_at(at, drawn * impedance_part, size), total_at(at, drawn * current_part, size)
    constant = total - by_impedance - by_current

    # runpp wants the two shares to add up to at most 1, so the constant part must have the sign of the total.
    depends = np.abs(by_impedance) + np.abs(by_current) > _NEGLIGIBLE * scale
    is_refused = (constant * np.sign(total) < -_NEGLIGIBLE * scale) | (np.abs(total) < _NEARLY_BALANCED * scale)
    offset = np.where(depends & is_refused, np.where(constant < 0, -scale, scale) - total, 0)
    by_impedance, total = by_impedance + offset, total + offset
    common_current = np.divide(by_current, total, out=np.zeros(size), where=depends)
    common_impedance = np.divide(by_impedance, total, out=np.zeros(size), where=depends)
    common_impedance = np.minimum(common_impedance, 1 - common_current - _NEGLIGIBLE / 1000)

    difference = np.abs(impedance_part - common_impedance[at]) + np.abs(current_part - common_current[at])
    stays = (scale[at] == 0) | (difference <= _NEGLIGIBLE)
    first_point = np.unique(busbar, return_index=True)[1][busbar] == np.arange(size)
    shares = np.where(stays, impedance_part, common_impedance[at]), np.where(stays, current_part, common_current[at])
    return *shares, offset[busbar] * first_point, by_impedance[busbar], by_current[busbar]
