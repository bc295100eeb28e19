"""The heuristic search for switching, and the bounds that need no solver. It knows neither pandapower nor Pyomo."""
