"""What earlier releases promised, tried on the present code."""
