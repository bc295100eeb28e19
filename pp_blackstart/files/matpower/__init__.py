"""MATPOWER cases: a .m or .mat file -> its fields -> a checked `MatpowerCase` -> a pandapower net."""
