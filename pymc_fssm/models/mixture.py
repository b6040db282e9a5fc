"""The mixture baseline: Hiraki et al.'s equation (4)."""

from dataclasses import replace

import pymc as pm
import pytensor.tensor as pt
from numpy.typing import ArrayLike
from pytensor.tensor import TensorVariable

from pymc_fssm.curves.basis import Basis
from pymc_fssm.curves.selection import typical_mixtures
from pymc_fssm.data.lorenz_data import LorenzData, as_lorenz_data
from pymc_fssm.models import observations
from pymc_fssm.models.fssm import add_basis, add_curve, lorenz_basis
from pymc_fssm.models.output import Output, contents
from pymc_fssm.models.paths import NonCentred
from pymc_fssm.models.priors import PriorsLike, as_priors, require
from pymc_fssm.models.states import add_states
from pymc_fssm.steps.gibbs import MixtureGibbsStep, TruncNormalARStep


def mixture_lorenz(
    data: LorenzData | ArrayLike,
    x: ArrayLike | None = None,
    *,
    basis: Basis | str = "auto",
    priors: PriorsLike = None,
    sampler: str = "auto",
    name: str | None = None,
) -> TensorVariable:
    """Add the model in which each cumulative share is drawn around one of the basis curves.

    The posterior has the variables of `fssm_lorenz`, with `nu` (basis).

    Parameters
    ----------
    data, x, name
        As in `fssm_lorenz`; the data are (T, K).
    basis : Basis or str
        "auto" takes the average curves of the most equal, middle and least equal periods.
    priors : Priors, dict or "paper", optional
        As in `fssm`, but `nu2` defaults to (2, 1e-4).
    sampler : {"auto", "nuts", "gibbs"}
        NUTS with the labels summed out, or the supplement's Pólya-gamma Gibbs sampler.

    Returns
    -------
    TensorVariable (T, K)
        The observed variable `y`.
    """
    require("sampler", sampler, ("auto", "nuts", "gibbs"))
    table = as_lorenz_data(contents(data), x)
    resolved = as_priors(priors)
    if isinstance(basis, str) and basis == "auto":
        # Cells must lie near single curves, so the FSSM's distant corners would be unfair.
        mixing = typical_mixtures(table.cumulative, table.x, 3)
        chosen = Basis._from_mixtures(("low", "middle", "high"), mixing)
    else:
        chosen = lorenz_basis(basis, table)
    noise_prior = (0.005, 0.005) if priors == "paper" else resolved.nu2 or (2.0, 1e-4)
    resolved = replace(resolved, nu2=noise_prior)
    output = Output(name, table, data)
    values = add_basis(output, chosen)
    # K labels a period say little about the states, so NUTS does best on their innovations.
    transform = None if sampler == "gibbs" else NonCentred()
    block = add_states(output, resolved, len(chosen) - 1, default_transform=transform)
    block.likelihood, block.basis_values = "mixture", values
    weights, _ = add_curve(output, block)
    output.derived("gini", weights @ chosen.gini, "time")
    block.variables["nu2"] = pm.InverseGamma(output("nu2"), *noise_prior, dims=output("basis"))
    noise = output.derived("nu", pt.sqrt(block.variables["nu2"]), "basis")
    block.observed = output.observe(observations.normal_mixture, weights, values, noise)
    if sampler == "gibbs":
        block.steps = dict.fromkeys(block.variables, TruncNormalARStep.name)
        block.steps |= dict.fromkeys(MixtureGibbsStep.roles, MixtureGibbsStep.name)
        block.attach()
    options = {"basis": basis, "priors": resolved, "sampler": sampler}
    output.describe("mixture", options, basis=chosen)
    return block.observed
