"""Checked tables of shares, the file reader, period and group labels, and example data."""
