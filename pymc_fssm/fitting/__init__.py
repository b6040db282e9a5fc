"""Whole jobs in one call: fitting one series or many, and comparing models."""
