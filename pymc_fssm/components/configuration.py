"""Changes to PyTensor's configuration, which is global to the process.

This package's graphs are in double precision whatever `floatX` is: shares can be exact to more
digits than float32 has, and their covariances span twelve orders.
"""

from collections.abc import Iterator
from contextlib import contextmanager

import pytensor

from pymc_fssm.process import CONFIGURING


@contextmanager
def double_precision() -> Iterator[None]:
    """Set `floatX` to float64 meanwhile. Other threads wait only if it had to be changed."""
    with CONFIGURING:
        if pytensor.config.floatX != "float64":
            with pytensor.config.change_flags(floatX="float64"):
                yield
            return
    yield


@contextmanager
def uncompiled() -> Iterator[None]:
    """Have NumPy run the graphs that are made meanwhile; compiling would outlast the fit."""
    with CONFIGURING, pytensor.config.change_flags(mode="FAST_COMPILE", cxx=""):
        yield
