"""How a period's curve becomes data."""
