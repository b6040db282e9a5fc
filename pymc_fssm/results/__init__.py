"""What can be computed from a result alone: measures, forecasts, scores, saving."""
