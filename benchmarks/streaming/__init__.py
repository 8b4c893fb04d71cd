"""The estimators that make one pass over the runs."""
