"""What both algorithms do alike: the loop, stopping, calling the model and the history."""
