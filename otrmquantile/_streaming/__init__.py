"""Quantiles in one pass over runs that are never stored."""
