"""The level of income through time, which gives gaps and forecasts their amounts of money."""
