"""From positions to gain maps. Knows nothing of optimisers or powers."""
