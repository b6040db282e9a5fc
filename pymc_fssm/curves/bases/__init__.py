"""The curves that a model combines, and how they are chosen for a table."""
