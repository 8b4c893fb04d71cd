"""SurrogateWarning."""


class SurrogateWarning(UserWarning):
    """An interval is open, for the reason given; or some runs are gross outliers, or cannot be fitted."""
