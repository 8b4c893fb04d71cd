"""From the surrogate to the estimates, their intervals and the reasons to doubt them."""
