"""What a run may be: its conversion, its labels, and the check on the order."""
