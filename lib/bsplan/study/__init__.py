"""Requests and their maps, the budget, saving and resuming. Knows nothing of plots."""
