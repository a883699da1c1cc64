"""The maps in hand, and what they let us believe of any other."""
