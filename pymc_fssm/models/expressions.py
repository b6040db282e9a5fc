"""Measures as PyTensor expressions, for a user's own terms."""

import json
from collections.abc import Callable

import numpy as np
import pymc as pm
from pytensor.tensor import TensorVariable

from pymc_fssm.arrays import Tensor
from pymc_fssm.components.saved_format import DESCRIPTION, choose_prefix
from pymc_fssm.indices.catalogue import find_measure, needs_only_shares
from pymc_fssm.models.registry import find_model


class _Shares:
    """The part of a `Distribution` that measures of shares read."""

    def __init__(self, inside: Callable[[np.ndarray], Tensor], gini: Tensor) -> None:
        self.inside = inside
        self.gini = gini

    def lorenz(self, *points: float) -> list[Tensor]:
        inner = [p for p in points if 0 < p < 1]
        values = self.inside(np.array(inner or [0.5]))
        return [values[:, inner.index(p)] if p in inner else p + 0 * values[:, 0] for p in points]


def symbolic_measure(
    measure: str, *, name: str | None = None, model: pm.Model | None = None
) -> TensorVariable:
    """Return a measure over time as an expression, on which your own terms may depend.

    Parameters
    ----------
    measure : str
        "gini", "palma", "s80_s20", or a share such as "top_10", "bottom_40" or "share_50_90".
    name : str, optional
        Which Lorenz model, if the PyMC model holds several.
    model : pymc.Model, optional
        By default the current one.

    Returns
    -------
    TensorVariable (T,)
        Draw by draw it equals what `measures` summarises with ``uncertainty="posterior"``.

    Examples
    --------
    >>> import pymc as pm
    >>> import pymc_fssm as fs
    >>> with pm.Model():
    ...     _ = fs.fssm_lorenz(fs.example_data()[0])
    ...     palma = pm.Deterministic("palma", fs.symbolic_measure("palma"), dims="time")
    >>> palma.ndim
    1
    """
    root = pm.modelcontext(model).root
    function = find_measure(measure)
    if not needs_only_shares(measure):
        raise ValueError(
            f"{measure} needs the whole distribution, which is too slow inside a model. The Gini, "
            "shares and their ratios are offered; use measures for the rest, after sampling."
        )
    marks = [key.removesuffix(DESCRIPTION) for key in root.named_vars if key.endswith(DESCRIPTION)]
    if not marks:
        raise ValueError("This pm.Model holds no Lorenz curves yet. Call fssm_lorenz first.")
    prefix = choose_prefix(marks, name)
    (dim,) = root.named_vars_to_dims[prefix + DESCRIPTION]
    description = json.loads(root.coords[dim][0])
    specification = find_model(description["model"]).from_json(description)
    if not specification.is_lorenz:
        raise ValueError("These are not Lorenz curves, so they have no inequality measures.")
    x = np.array(root.coords[description["dim_prefix"] + "point"])

    def inside(p: np.ndarray) -> Tensor:
        return specification.symbolic_lorenz(lambda label: root[prefix + label], x, p)

    return function(_Shares(inside, root[prefix + "gini"]))  # type: ignore[arg-type]
