"""The data of a restoration, and the physics of radial islands, in NumPy. Knows neither pandapower nor Pyomo."""
