"""A cheap model beside the costly one: its posterior, the trend that it gives, and its share of the budget."""
