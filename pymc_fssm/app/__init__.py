"""The page of `pymc-fssm app`. It shows what `reading.marking` finds, and runs the command."""
