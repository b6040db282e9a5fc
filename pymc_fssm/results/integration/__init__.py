"""Integrates one period's state out of the density of its data, for all S draws at once.

The draws are the last axis of every array here: a state is (d, S), and a matrix (d, d, S). NumPy's
loops are then long, and small matrices cost a fraction of what LAPACK takes for them.
"""
