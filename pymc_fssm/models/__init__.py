"""Model builders: each adds one model to the current `pm.Model`."""
