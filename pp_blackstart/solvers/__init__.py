"""HiGHS, Gurobi and SCIP behind one interface. Knows nothing of restoration."""
