"""What a run may be: its labels, masks and units, and its conversion to a row of cells."""
