"""Send an object that holds large arrays to another process, without copying them whole.

`Connection.send` pickles a result into one string of bytes, and each side copies that several
times. Here the arrays stay out of the pickle, and go in pieces that fit the processor's cache.
"""

import pickle
from multiprocessing.connection import Connection
from typing import Any

import numpy as np

_PIECE_BYTES = 2**17  # assumed; a pipe holds about so many


def send(pipe: Connection, value: object) -> None:
    """Send a `value` to `receive`."""
    buffers: list[pickle.PickleBuffer] = []
    pickled = pickle.dumps(value, protocol=5, buffer_callback=buffers.append)
    contents = [buffer.raw() for buffer in buffers]
    pipe.send((pickled, [len(content) for content in contents]))
    for content in contents:
        for start in range(0, len(content), _PIECE_BYTES):
            pipe.send_bytes(content[start : start + _PIECE_BYTES])


def receive(pipe: Connection) -> Any:
    """Return what `send` sent."""
    pickled, sizes = pipe.recv()
    contents = [np.empty(size, np.uint8).data for size in sizes]
    for content in contents:
        for start in range(0, len(content), _PIECE_BYTES):
            pipe.recv_bytes_into(content, start)
    return pickle.loads(pickled, buffers=contents)
