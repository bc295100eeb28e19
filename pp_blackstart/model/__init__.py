"""The optimisation models, in Pyomo, and their solvers. Knows no pandapower."""
