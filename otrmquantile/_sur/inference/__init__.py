"""From the posterior to the estimates and their intervals."""
