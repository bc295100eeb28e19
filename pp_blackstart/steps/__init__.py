"""From one stage to the next, row by row, with an AC power flow after each."""
