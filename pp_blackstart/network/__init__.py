"""The network at one instant: its state, the operations on it, what is live, its power flow and its limits."""
