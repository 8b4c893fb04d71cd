"""The default scheme: a few runs of each cell are kept with their ranks, and the others are only counted."""
