"""Scheduling the repair crews. The result is a period of repair for each branch, which the planning takes as given."""
