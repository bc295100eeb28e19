"""The equations, in Pyomo. `paper`, `directed`, `paths`, `operations` and `dispatch` each list those of one model."""
