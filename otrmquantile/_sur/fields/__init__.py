"""Many outputs at once: groups of cells share a correlation, so one factorisation serves them all."""
