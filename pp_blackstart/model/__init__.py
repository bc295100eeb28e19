"""The equations, in Pyomo. `paper`, `directed` and `dispatch` each hold one model as a list of them."""
