"""Checked tables, their calendar, and simulators."""
