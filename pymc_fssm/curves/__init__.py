"""Basis curves, parametric Lorenz families, Gini bounds and monotone projection."""
