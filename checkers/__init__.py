"""Independent checks of restoration plans, and seeded random nets to try them on.

The checkers share no code with pp_blackstart. They read a plan through its public interface and judge it with plain
pandapower, so a mistake in the planner cannot hide itself. docs/development.md says what each of them covers.
"""
