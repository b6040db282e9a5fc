"""A latent AR(1) path for a user's own model."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from pymc_fssm.checks import require
from pymc_fssm.components.dynamics.distributions import autoregression
from pymc_fssm.components.priors import PriorsLike, as_priors
from pymc_fssm.kernels.autoregression import MU, PHI, SIGMA
from pymc_fssm.steps import FFBSStep, TruncNormalARStep
from pymc_fssm.steps.block import Block


def ar1_path(
    name: str,
    periods: int,
    *,
    priors: PriorsLike = None,
    dynamics: str = "ar1",
    dims: str | None = None,
) -> TensorVariable:
    """Add a latent AR(1) path to any model, with priors that `TruncNormalARStep` can update.

    The parameters are ``{name}_mu``, ``{name}_phi`` and ``{name}_sigma2``. If the path is then
    observed with normal errors, `pm.sample` draws it with `FFBSStep`.

    Parameters
    ----------
    name : str
    periods : int
    priors : Priors, dict or "paper", optional
        Its `mu`, `phi` and `sigma2`. The defaults suit a path on a scale near 1.
    dynamics : {"ar1", "random_walk"}
    dims : str, optional
        The name of the time dimension.

    Returns
    -------
    TensorVariable (periods,)
    """
    require("dynamics", dynamics, ("ar1", "random_walk"))
    model = pm.modelcontext(None)
    hyper = as_priors(priors).table(1)
    mean = pm.Normal(f"{name}_mu", *hyper[MU, :, 0])
    persistence = 1.0
    if dynamics == "ar1":
        prior = hyper[PHI, :, 0]
        persistence = pm.TruncatedNormal(f"{name}_phi", *prior, lower=-1, upper=1)
    variance = pm.InverseGamma(f"{name}_sigma2", *hyper[SIGMA, :, 0])
    scale = pm.Deterministic(f"{name}_sigma", pt.sqrt(variance))
    path = autoregression(name, (periods,), mean, persistence, scale, dims=dims)
    roles = ["mu", "phi", "sigma2"] if dynamics == "ar1" else ["mu", "sigma2"]
    Block(
        names={role: model.name_for(f"{name}_{role}") for role in roles} | {"state": path.name},
        steps=dict.fromkeys(roles, TruncNormalARStep.name) | {"state": FFBSStep.name},
        design=np.ones((periods, 1)),
        hyper=hyper,
        given={} if dynamics == "ar1" else {"phi": np.ones(1)},
    ).attach(model)
    return path
