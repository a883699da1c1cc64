"""Scenarios, regions, SINR and objectives. Knows nothing of optimisers."""
