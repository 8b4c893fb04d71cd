"""SurrogateWarning."""


class SurrogateWarning(UserWarning):
    """An interval is open, for the reason that the message gives; or some runs are wild, or cannot be fitted."""
