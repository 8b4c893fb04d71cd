"""The choice of the runs: the initial design, a file per criterion, and the search."""
