"""The curve of the FSSM: the plain combination of a basis, or one completed between points."""
