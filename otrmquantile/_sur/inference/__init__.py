"""From the surrogate to the estimates, their intervals and their warnings."""
