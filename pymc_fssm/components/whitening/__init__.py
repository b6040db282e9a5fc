"""Changes of variables that make the baselines' paths easy for NUTS."""
