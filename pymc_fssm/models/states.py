"""The latent states of the FSSM and the mixture: their parameters, and the user's stand-ins."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph.basic import Variable
from pytensor.tensor import TensorVariable

from pymc_fssm.arrays import Array
from pymc_fssm.kernels.autoregression import MEAN
from pymc_fssm.models import paths
from pymc_fssm.models.design import Design
from pymc_fssm.models.output import Output
from pymc_fssm.models.priors import Priors, PriorsLike, as_priors, require
from pymc_fssm.steps import FFBSStep, TruncNormalARStep
from pymc_fssm.steps.block import Block


def hyper_table(priors: Priors, components: int, effects: int = 0) -> Array:
    """Lay the priors out as the kernels' table (R, 2, D)."""
    rows = [priors.phi, priors.sigma2, priors.nu2 or (1, 1), priors.mu, *[priors.effects] * effects]
    try:
        return np.array(
            [[np.broadcast_to(entry, components) for entry in row] for row in rows], float
        )
    except ValueError:
        raise ValueError(
            f"A prior's entries must be numbers, or have one value for each of the {components} "
            "components (basis curves after the first)."
        ) from None


def conform(option: str, value: Any, shape: tuple[int, ...], positive: bool = False) -> Any:
    """Check the user's value against `shape`; it comes back 2-D only if it varies in time."""
    if isinstance(value, Variable):
        known = value.type.shape
        found = known if None not in known else tuple(value.shape.eval(mode="FAST_COMPILE"))
    else:
        value = np.asarray(value, dtype=float)
        found = value.shape
        if not np.isfinite(value).all() or (positive and (value <= 0).any()):
            raise ValueError(f"{option} must be finite{' and positive' if positive else ''}.")
    if found in ((), (1,), shape[-1:], (1, shape[-1])):
        return value.reshape(found[-1:] if found[-1:] != (1,) else ()) + np.zeros(shape[-1])
    if len(shape) == 2 and found in (shape, shape[:1], (shape[0], 1)):
        return (value if found == shape else value.reshape((-1,))[:, None]) + np.zeros(shape)
    raise ValueError(f"{option} has shape {found}; it must be a scalar or broadcast to {shape}.")


def adopt(output: Output, name: str, value: Any, dim: str) -> Any:
    """Record the user's stand-in for a parameter, so that forecasts can find it."""
    output.derived(f"given_{name}", pt.as_tensor(value), *("time", dim)[2 - value.ndim :])
    return value


def _parameter(block: Block, role: str, name: str, **kwargs: Any) -> TensorVariable:
    row = {"phi": 0, "sigma2": 1, "mu": MEAN, "effects": MEAN + 1}[role]
    first, second = block.hyper[row] if kwargs else block.hyper[row, :, 0]
    if role == "phi":
        variable = pm.TruncatedNormal(name, first, second, lower=-1, upper=1, **kwargs)
    else:
        variable = (pm.InverseGamma if role == "sigma2" else pm.Normal)(
            name, first, second, **kwargs
        )
    block.variables[role] = variable
    return variable


def add_states(
    output: Output,
    priors: Priors,
    components: int,
    design: Design | None = None,
    dynamics: str = "ar1",
    tail_df: float = 0.0,
    given: dict[str, Any] | None = None,
    level: Array | None = None,
    **path_options: Any,
) -> Block:
    """Add `state` (T, D) and those of its parameters that are not `given`.

    `given` may hold "state_mean", "persistence" and "innovation_scale". Chains start `mu`
    near `level` (D,).
    """
    given = given or {}
    periods = len(output.data.time)
    shape, dims = (periods, components), output.dims("component")
    matrix = design.matrix() if design else np.zeros((periods, 0))
    block = Block(
        output.model,
        design=np.column_stack([np.ones(periods), matrix]),
        hyper=hyper_table(priors, components, matrix.shape[1]),
        tail_df=tail_df,
    )
    if "state_mean" in given:
        mean = conform("state_mean", given["state_mean"], shape)
        block.given["mean"] = adopt(output, "mu", mean, "component")
    elif level is not None:
        mean = paths.starting_at(level, pm.Normal, output("mu"), *block.hyper[MEAN], dims=dims)
        block.variables["mu"] = mean
    else:
        mean = _parameter(block, "mu", output("mu"), dims=dims)
    if design and design.names:
        output.add_dim("effect", design.names)
        effects = _parameter(block, "effects", output("effects"), dims=output.dims("effect") + dims)
        mean = mean + matrix @ effects
    path_options["dims"] = output.dims("time", "component")
    if dynamics == "var":
        block.variables["state"] = _vector_autoregression(output, block, mean, shape, path_options)
        return block

    if "persistence" in given:
        persistence = conform("persistence", given["persistence"], shape[1:])
        block.given["persistence"] = adopt(output, "phi", persistence, "component")
    elif dynamics == "random_walk":
        persistence = block.given["persistence"] = np.ones(components)
    else:
        persistence = _parameter(block, "phi", output("phi"), dims=dims)
    if "innovation_scale" in given:
        scale = conform("innovation_scale", given["innovation_scale"], shape, positive=True)
        block.given["scale"] = adopt(output, "sigma", scale, "component")
    else:
        variance = _parameter(block, "sigma2", output("sigma2"), dims=dims)
        scale = output.derived("sigma", pt.sqrt(variance), "component")
    if tail_df:
        shocks = pm.InverseGamma(output("shocks"), tail_df / 2, tail_df / 2, dims=output("time"))
        block.variables["shocks"] = shocks
        scale = scale * pt.sqrt(shocks)[:, None]
    block.variables["state"] = paths.autoregression(
        output("state"), shape, mean, persistence, scale, **path_options
    )
    return block


def _vector_autoregression(
    output: Output, block: Block, mean: Any, shape: tuple[int, int], path_options: dict[str, Any]
) -> TensorVariable:
    """Add a stationary VAR(1), whose parameters go to NUTS.

    With innovation covariance C C' and B B' = I + A A', the transition C A B^-1 C^-1 is
    stationary for every A, and C B is the root of the stationary covariance.
    """
    components, identity = shape[1], np.eye(shape[1])
    output.add_dim("source", output.model.coords[output("component")])
    square = ("component", "source")
    # Centred on a persistence of 0.9 with little spill-over, like the AR(1) default.
    lift = pm.Normal(output("lift"), 2 * identity, 0.5 + 1.5 * identity, dims=output.dims(*square))
    variance = _parameter(block, "sigma2", output("sigma2"), dims=output("component"))
    root = pt.as_tensor(identity)
    if components > 1:
        below = np.tril_indices(components, -1)
        root = pt.set_subtensor(
            root[below], pm.Normal(output("loading"), 0, 1, shape=len(below[0]))
        )
    root = pt.sqrt(variance)[:, None] * root
    start_root = root @ pt.linalg.cholesky(identity + lift @ lift.T)
    start_inverse, inverse = (
        pt.linalg.solve_triangular(m, identity, lower=True) for m in (start_root, root)
    )
    transition = output.derived("transition", root @ lift @ start_inverse, *square)
    covariance = output.derived("innovation_covariance", root @ root.T, *square)
    output.derived("phi", pt.diag(transition), "component")
    output.derived("sigma", pt.sqrt(pt.diag(covariance)), "component")

    precision, times = inverse.T @ inverse, np.arange(shape[0])[:, None, None]
    diagonal = (times == 0) * (start_inverse.T @ start_inverse) + (times > 0) * precision
    diagonal += (times < shape[0] - 1) * (transition.T @ precision @ transition)
    block.given["bands"] = pt.stack([diagonal, (times > 0) * -(precision @ transition)])
    return paths.vector_autoregression(
        output("state"), shape, mean, transition, root, start_root, **path_options
    )


def softmax_weights(state: Any) -> TensorVariable:
    """Turn states (..., D) into weights (..., D + 1); the first curve is the reference."""
    return pt.special.softmax(pt.concatenate([pt.zeros_like(state[..., :1]), state], -1), axis=-1)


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
    hyper = hyper_table(as_priors(priors), 1)
    block = Block(pm.modelcontext(None), design=np.ones((periods, 1)), hyper=hyper)
    mean = _parameter(block, "mu", f"{name}_mu")
    if dynamics == "ar1":
        persistence = _parameter(block, "phi", f"{name}_phi")
    else:
        persistence = block.given["persistence"] = 1.0
    scale = pm.Deterministic(
        f"{name}_sigma", pt.sqrt(_parameter(block, "sigma2", f"{name}_sigma2"))
    )
    block.steps = {**dict.fromkeys(block.variables, TruncNormalARStep.name), "state": FFBSStep.name}
    block.variables["state"] = paths.autoregression(
        name, (periods,), mean, persistence, scale, dims=dims
    )
    block.attach()
    return block.variables["state"]
