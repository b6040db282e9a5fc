"""Distributed lags with piecewise monotone coefficients, after Demetriou and Vassiliou."""

import lazy_loader

# Only `sample` needs PyMC, so the names in __init__.pyi load on first use.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
