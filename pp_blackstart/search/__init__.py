"""Reduction, ordering and the search over forests. Knows neither pandapower nor Pyomo."""
