"""The state of a study: its runs and laws, what a user may give it, and how it is saved."""
