"""Inequality and poverty measures, as functions of curves."""
