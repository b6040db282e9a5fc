"""Lorenz curves and inequality through time, from published income shares, in PyMC."""

import lazy_loader

__version__ = "0.3.0"

# The names in __init__.pyi load on first use, so that reading a table does not wait for PyMC.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
