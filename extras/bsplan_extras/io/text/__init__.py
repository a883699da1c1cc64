"""Bytes, numbers, headings and archives: what every reader needs."""
