"""Recipes, and the strict interpreter that reads a grid as one says. Nothing here guesses."""
