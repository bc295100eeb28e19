"""Schedule -> the net in each period, and the verdict of a power flow on it. It plans nothing."""
