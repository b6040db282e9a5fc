"""Compile the sampler on another core, while a command's first run imports PyMC."""

import os
import subprocess
import sys
from argparse import Namespace
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager

import numpy as np

from pymc_fssm.cli.tables import Series, note
from pymc_fssm.curves.bases.selection import usual_count
from pymc_fssm.curves.interpolation.completion import complete_shares
from pymc_fssm.kernels import warming
from pymc_fssm.kernels.augmentation import softmax_weights
from pymc_fssm.kernels.cache import COMPILING
from pymc_fssm.kernels.normals import standard_normals


def _missing(arguments: Namespace, series: Series) -> list[int]:
    """List the numbers of components for which the default sampler is yet to be compiled."""
    models = getattr(arguments, "models", [getattr(arguments, "model", "fssm")])
    is_default = all(getattr(arguments, flag, None) is None for flag in ("basis", "sampler"))
    if "fssm" not in models or not is_default or getattr(arguments, "dynamics", None) == "var":
        return []
    needed = {usual_count(data) - 1 for data in series.values() if len(data.time) > 1}
    return [count for count in needed if (mark := warming.mark(count)) and not mark.exists()]


def _compile_the_rest() -> None:
    """Compile the small kernels that a default fit needs besides the sampler."""
    softmax_weights(np.zeros((1, 1)))
    standard_normals((1,), np.random.default_rng(0))
    x = np.array([0.5])
    points = np.array([[0.3]])
    completion = complete_shares(points, x, False)
    persistent, transitory = map(np.zeros, completion.transitory.shape)
    completion.period(0, points, persistent[None], transitory[None])


@contextmanager
def compiling(arguments: Namespace, series: Series) -> Iterator[Callable[[], None]]:
    """Start to compile what the `series` need, and yield a function that waits until that is done.

    If that fails, nothing is lost but time: the fit compiles whatever it lacks.
    """
    missing = _missing(arguments, series)
    variables = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
    with ExitStack() as stack:
        children = []
        for count in missing:
            words = [sys.executable, "-P", "-m", warming.__name__, str(count)]
            children.append(subprocess.Popen(words, env=variables, stderr=subprocess.DEVNULL))
            stack.callback(children[-1].wait)
            stack.callback(children[-1].kill)

        def wait() -> None:
            if missing:
                note([COMPILING])
                _compile_the_rest()
            for child in children:
                child.wait()

        yield wait
