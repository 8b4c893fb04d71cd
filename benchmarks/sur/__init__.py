"""Stepwise uncertainty reduction."""
