"""Trials, sweeps, statistics and claims. Knows nothing of how a method works."""
