"""Make and correct a recipe by saying what some cells are, and show what a recipe makes of each."""
