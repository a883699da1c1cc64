"""Choosing sites and powers among given maps."""
