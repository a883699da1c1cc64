"""Ask and tell, the budget, saving and resuming. Knows nothing of plots."""
