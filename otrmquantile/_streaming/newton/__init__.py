"""The default scheme."""
