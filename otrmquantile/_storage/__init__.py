"""Studies in files: archives, checkpoints and locks."""
