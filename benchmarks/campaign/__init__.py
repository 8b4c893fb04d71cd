"""What both algorithms share: input laws, interruptions and parallel runs."""
