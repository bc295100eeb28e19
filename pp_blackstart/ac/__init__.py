"""Schedule -> stages: the write-back, the AC check and the repair."""
