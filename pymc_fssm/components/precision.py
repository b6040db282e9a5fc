"""Double precision for this package's graphs, whatever PyTensor's `floatX` is.

Shares can be exact to more digits than float32 has, and their covariances span twelve orders.
"""

import threading
from collections.abc import Iterator
from contextlib import contextmanager

import pytensor

CONFIGURING = threading.RLock()  # PyTensor's configuration is global


@contextmanager
def double_precision() -> Iterator[None]:
    """Set `floatX` to float64 meanwhile. Other threads wait only if it had to be changed."""
    with CONFIGURING:
        if pytensor.config.floatX != "float64":
            with pytensor.config.change_flags(floatX="float64"):
                yield
            return
    yield
