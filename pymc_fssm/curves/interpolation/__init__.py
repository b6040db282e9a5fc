"""Convex curves between the points of a table, and their distribution."""
