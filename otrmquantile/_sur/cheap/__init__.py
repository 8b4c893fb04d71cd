"""A cheap model beside the costly one: its posterior, and the trend that it gives."""
