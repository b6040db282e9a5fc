"""Whole jobs: fit a table, fit many, compare models."""
