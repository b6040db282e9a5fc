"""The curves between a table's points, as format 2 drew them: convex pieces on one common grid.

Nothing here may change its numbers. The prior is that release's too, since results with a named
basis draw their error of shape from it when they are read.
"""
