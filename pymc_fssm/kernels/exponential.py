"""The exponential of a whole array, by a polynomial that vector registers can evaluate."""

import math

from pymc_fssm.arrays import Array
from pymc_fssm.kernels.jit import routine
from pymc_fssm.kernels.lanes import anywhere, where

# Beyond this the result overflows or is exactly 0. It is NaN instead, which rejects a move.
LARGEST_EXPONENT = 700.0


@routine
def exponentiate(values: Array, out: Array) -> None:
    """Write exp(`values`) into `out`, to 13 digits, in loops that the processor can overlap."""
    far = 0
    for n in range(values.size):
        x = values[n] * (1 / 256)  # small enough for ten terms; eight squarings undo it
        square = x * x
        even = 1 / 720 + square * (1 / 40320 + square * (1 / 3628800))
        even = 1.0 + square * (1 / 2 + square * (1 / 24 + square * even))
        odd = 1 / 120 + square * (1 / 5040 + square * (1 / 362880))
        out[n] = even + x * (1.0 + square * (1 / 6 + square * odd))
    for n in range(values.size):
        far += anywhere(abs(values[n]) > 32.0)
        total = out[n]
        for _ in range(8):
            total *= total
        out[n] = total
    if far:
        for n in range(values.size):
            if anywhere(abs(values[n]) > 32.0):
                x = where(abs(values[n]) < LARGEST_EXPONENT, values[n], math.nan)
                out[n] = where(abs(values[n]) > 32.0, math.exp(x), out[n])
