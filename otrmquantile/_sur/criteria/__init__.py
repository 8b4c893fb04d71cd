"""The choice of the next run: a file per criterion, and the search."""
