"""The functional state-space model of Hiraki, Hamura, Irie and Sugasawa."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from numpy.typing import ArrayLike
from pytensor.tensor import TensorVariable

from pymc_fssm.arrays import Array
from pymc_fssm.curves.basis import Basis
from pymc_fssm.curves.selection import best_fit
from pymc_fssm.data.calendar import make_calendar, show
from pymc_fssm.data.lorenz_data import LorenzData, as_curves, as_lorenz_data
from pymc_fssm.models import observations
from pymc_fssm.models.design import Design
from pymc_fssm.models.output import Output, contents
from pymc_fssm.models.priors import PriorsLike, as_priors, require
from pymc_fssm.models.states import add_states, adopt, conform, softmax_weights
from pymc_fssm.models.survey import survey_covariance
from pymc_fssm.steps import JointLaplaceStep, PoissonPGAugmentedStep, TruncNormalARStep
from pymc_fssm.steps.block import Block

TAIL_DF = 2.0  # heavy enough that one jump does not inflate the other innovations


def fssm_lorenz(
    data: LorenzData | ArrayLike,
    x: ArrayLike | None = None,
    *,
    basis: Basis | str = "auto",
    priors: PriorsLike = None,
    sampler: str = "auto",
    name: str | None = None,
    sample_size: ArrayLike | None = None,
    standard_errors: ArrayLike | None = None,
    **options: Any,
) -> TensorVariable:
    """Add a time-varying Lorenz curve to the current model.

    The posterior gets `gini` (time) beside the variables of `fssm`; with seasons also
    `adjusted_gini` (time), and with breaks `break_size` (break) in units of the Gini.

    Parameters
    ----------
    data : LorenzData or array (T, K)
        A checked table, or cumulative shares that noise may have bent; NaN is missing.
    x : array (K,), optional
        The population fractions, if `data` is an array.
    basis : Basis or str
        "auto" for `Basis.auto`, or a name that `Basis.named` knows.
    priors, sampler, name
        As in `fssm`.
    sample_size : float or array (T,), optional
        The survey's effective number of households. The noise is then the sampling error of
        Lorenz ordinates, correlated across points, and `nu` multiplies it.
    standard_errors : array (K + 1,) or (T, K + 1), optional
        Of the groups' shares, as fractions, in place of `sample_size`.
    **options
        The further options of `fssm`.

    Returns
    -------
    TensorVariable (T, K)
        The observed variable `y`.
    """
    table = as_lorenz_data(contents(data), x)
    chosen = lorenz_basis(basis, table)
    stored: dict[str, Any] = {"basis": basis}
    covariance = None
    if sample_size is None and standard_errors is None and options.get("noise") is None:
        standard_errors = table.standard_errors
    if sample_size is not None or standard_errors is not None:
        covariance, stored["sample_size"] = survey_covariance(table, sample_size, standard_errors)
    if not (isinstance(basis, str) and basis == "auto"):
        _warn_if_unreachable(chosen, table)
    output = Output(name, table, data)
    block, design = _build(output, chosen, priors, sampler, covariance, stored, **options)

    state, ginis = block.variables["state"], chosen.gini
    gini = output.derived("gini", output.model[output("weights")] @ ginis, "time")
    if design.seasons > 1:
        columns = design.seasons - 1
        season = design.matrix()[:, :columns] @ block.variables["effects"][:columns]
        output.derived("adjusted_gini", softmax_weights(state - season) @ ginis, "time")
    if design.breaks:
        output.add_dim("break", list(design.breaks))
        starts = list(design.breaks.values())
        without = state[starts] - block.variables["effects"][-len(starts) :]
        output.derived("break_size", gini[starts] - softmax_weights(without) @ ginis, "break")
    return block.observed


def fssm(
    y: ArrayLike,
    x: ArrayLike,
    *,
    basis: Basis,
    priors: PriorsLike = None,
    sampler: str = "auto",
    name: str | None = None,
    **options: Any,
) -> TensorVariable:
    """Add a time-varying curve, a convex combination of basis curves, to the current model.

    The posterior gets `curve` (time, point), `weights` (time, basis), `state` (time,
    component), `mu`, `phi`, `sigma` (component) and `nu`. There are D = L - 1 components.

    Parameters
    ----------
    y : DataFrame, array or pm.Data (T, K)
        Noisy values of the curves; NaN is missing. A DataFrame's index labels the periods.
    x : array (K,) or (T, K)
        Where they were observed.
    basis : Basis
        L curves of the wanted shape.
    priors : Priors, dict or "paper", optional
        A dict changes single defaults: ``{"phi": (0.9, 0.05)}``.
    sampler : {"auto", "gibbs", "nuts"}
        `JointLaplaceStep`, the paper's Gibbs scheme, or no step of this package.
    name : str, optional
        Prefixes variables and dimensions with ``name_``.
    dynamics : {"ar1", "random_walk", "var"}
        "var" is a stationary vector autoregression with full matrices.
    seasons : bool or int
        Add a seasonal pattern to the states' mean: True for the calendar's, or a cycle length.
    covariates : DataFrame or array (T, P), optional
        Regressors for the states' mean; `effects` are per standard deviation.
    breaks : list of period labels
        The first period after each known level shift.
    heavy_tails : bool or float
        Student's t innovations, for jumps at unknown dates; True is 2 degrees of freedom.
    state_mean, innovation_scale : array or PyMC expression, (D,) or (T, D), optional
        Your own stand-ins for `mu` and `sigma`. NUTS samples whatever they depend on.
    persistence : array or PyMC expression (D,), optional
        Your own stand-in for `phi`.
    noise : array or PyMC expression, (K,) or (T, K), optional
        Your own stand-in for `nu`.

    Returns
    -------
    TensorVariable (T, K)
        The observed variable `y`.
    """
    if not isinstance(basis, Basis):
        raise TypeError(f"basis must be a Basis, such as Basis.increasing(5); found {basis!r}.")
    table = as_curves(contents(y), x)
    _warn_if_unreachable(basis, table)
    stored = {"basis": basis}
    return _build(Output(name, table, y), basis, priors, sampler, None, stored, **options)[
        0
    ].observed


def lorenz_basis(basis: Basis | str, data: LorenzData) -> Basis:
    """Resolve the `basis` argument of a Lorenz model."""
    if isinstance(basis, str):
        return Basis.auto(data) if basis == "auto" else Basis.named(basis)
    if not isinstance(basis, Basis) or basis.shape != "lorenz":
        raise ValueError("basis must be 'auto', a name, or a Basis of Lorenz curves.")
    return basis


def add_basis(output: Output, basis: Basis) -> Array:
    """Add the dimensions of `basis`; return its values (K, L) at the data's points."""
    if len(basis) < 2:
        raise ValueError("The basis has one curve, so nothing can vary. Give at least two.")
    output.add_dim("basis", basis.names)
    output.add_dim("component", basis.names[1:])
    return basis(output.data.x)


def add_curve(output: Output, block: Block) -> tuple[TensorVariable, TensorVariable]:
    """Add `weights` (T, L) and `curve` (T, K) for the block's states."""
    weights = output.derived("weights", softmax_weights(block.variables["state"]), "time", "basis")
    return weights, output.derived("curve", weights @ block.basis_values.T, "time", "point")


def _warn_if_unreachable(basis: Basis, data: LorenzData) -> None:
    """Warn if the best convex combinations miss the data by more than noise explains."""
    values = basis(data.x)
    misses = data.cumulative - best_fit(values, data.cumulative)
    if not np.isfinite(misses).any():
        return
    # Noise changes from period to period; what the basis cannot reach persists.
    changes = np.diff(misses[np.isfinite(misses).any(axis=1)], axis=0)
    noise = np.sqrt(np.nanmean(changes**2) / 2) if np.isfinite(changes).any() else 0.0
    size = np.sqrt(np.nanmean(misses**2))
    if size > max(0.005 * np.ptp(values), 2 * noise):
        row, column = np.unravel_index(np.nanargmax(np.abs(misses)), misses.shape)
        span = ""
        if basis.shape == "lorenz":
            span = f" Its Ginis run from {basis.gini.min():.2f} to {basis.gini.max():.2f}."
        warnings.warn(
            f"The basis cannot reach the data: its best fit misses by {size:.3g} (rms), and by "
            f"{abs(misses[row, column]):.3g} at x = {data.x[column]:g} in {show(data.time[row])}."
            f"{span} Add curves that surround the data"
            + (", or use basis='auto'." if span else "."),
            stacklevel=3,
        )


def _build(
    output: Output,
    basis: Basis,
    priors: PriorsLike,
    sampler: str,
    covariance: Array | None,
    stored: dict[str, Any],
    /,
    *,
    dynamics: str = "ar1",
    seasons: bool | int = False,
    covariates: Any = None,
    breaks: Any = (),
    heavy_tails: bool | float = False,
    **given: Any,
) -> tuple[Block, Design]:
    given = {key: value for key, value in given.items() if value is not None}
    tail_df = TAIL_DF if heavy_tails is True else float(heavy_tails)
    _check_options(sampler, dynamics, tail_df, given, covariance is not None)
    data = output.data
    design = Design.build(make_calendar(data.time), seasons, covariates, breaks)
    values = add_basis(output, basis)
    resolved = as_priors(priors)
    if resolved.nu2 is None:
        span = 1.0 if basis.shape == "lorenz" else float(np.ptp(values))
        resolved = replace(
            resolved, nu2=(1.0, 1e-7 * span**2) if covariance is None else (10.0, 10.0)
        )

    block = add_states(output, resolved, len(basis) - 1, design, dynamics, tail_df, given)
    block.likelihood, block.basis_values = "sum", values
    _, curve = add_curve(output, block)
    if "noise" in given:
        noise = conform("noise", given["noise"], data.cumulative.shape, positive=True)
        block.given["noise"] = adopt(output, "nu", noise, "point")
    else:
        block.variables["nu2"] = pm.InverseGamma(output("nu2"), *resolved.nu2)  # type: ignore[misc]
        noise = output.derived("nu", pt.sqrt(block.variables["nu2"]))
    if covariance is None:
        block.observed = output.observe(observations.independent_normal, curve, noise)
    else:
        output.add_dim("other_point", data.x)
        output.constant("survey_covariance", covariance, "time", "point", "other_point")
        sd = block.given["noise"] = np.sqrt(np.einsum("tkk->tk", covariance))
        block.correlation = covariance / (sd[:, :, None] * sd[:, None, :])
        block.observed = output.observe(
            observations.correlated_normal, curve, noise**2 * covariance
        )

    block.steps = _assign_steps(block, sampler, dynamics)
    block.attach()
    options = {"priors": resolved, "sampler": sampler, "dynamics": dynamics, "heavy_tails": tail_df}
    kind = "fssm" if basis.shape == "lorenz" else "shape"
    output.describe(kind, stored | options | design.options(), basis=basis, given=list(given))
    return block, design


def _check_options(
    sampler: str, dynamics: str, tail_df: float, given: dict[str, Any], survey: bool
) -> None:
    require("sampler", sampler, ("auto", "gibbs", "nuts"))
    require("dynamics", dynamics, ("ar1", "random_walk", "var"))
    for unknown in given.keys() - {"state_mean", "persistence", "innovation_scale", "noise"}:
        raise TypeError(f"The FSSM has no option {unknown!r}; see help(pymc_fssm.fssm).")
    if not 0 <= tail_df < np.inf:
        raise ValueError(f"heavy_tails must be True or positive degrees of freedom, not {tail_df}.")
    clashes = {
        "persistence and dynamics other than 'ar1'": "persistence" in given and dynamics != "ar1",
        "noise and survey noise": "noise" in given and survey,
        "dynamics='var' and sampler='gibbs'": dynamics == "var" and sampler == "gibbs",
        "dynamics='var' and heavy_tails": dynamics == "var" and tail_df,
        "dynamics='var' and innovation_scale": dynamics == "var" and "innovation_scale" in given,
    }
    for pair in filter(clashes.get, clashes):
        raise ValueError(f"{pair} cannot be combined; drop one of them.")


def _assign_steps(block: Block, sampler: str, dynamics: str) -> dict[str, str]:
    if sampler == "nuts":
        return {}
    # A vector autoregression's parameters have no conjugate update here, and NUTS takes them.
    roles = set(block.variables) & {"state", "nu2"} if dynamics == "var" else set(block.variables)
    if sampler == "auto":
        return dict.fromkeys(roles, JointLaplaceStep.name)
    return {
        role: (PoissonPGAugmentedStep if role in ("state", "nu2") else TruncNormalARStep).name
        for role in roles
    }
