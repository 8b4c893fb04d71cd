"""What a result says beside its numbers: notes, warnings, a picture of the design, and the metamodel."""
