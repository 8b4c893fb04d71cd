"""The outer loop: how the budget is spent, how runs are made and recorded, and when to stop."""
