"""Quantiles of an expensive model, by stepwise uncertainty reduction."""
