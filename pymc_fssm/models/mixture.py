"""The mixture baseline: Hiraki et al.'s equation (4)."""

from collections.abc import Mapping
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
from pymc_fssm.models.linearisation import linearise_mixture
from pymc_fssm.models.output import Output, contents
from pymc_fssm.models.paths import starting_at
from pymc_fssm.models.priors import PriorsLike, as_priors, require
from pymc_fssm.models.states import add_states
from pymc_fssm.models.whitening import StretchedWhitening
from pymc_fssm.steps.mixture import MixtureGibbsStep

# The automatic basis lies among the data, so its weights must swing between 0 and 1.
_SWINGING = (5.0, 4.0)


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
        As in `fssm`, but `nu2` defaults to (2, 1e-4). With the automatic basis `sigma2` is
        (5, 4), unless it is in the dict or `priors` is a `Priors`.
    sampler : {"auto", "nuts", "gibbs"}
        NUTS with the labels summed out, or the supplement's Pólya-gamma Gibbs sampler. "auto"
        is NUTS unless the shape of the prior on `nu2` is below 0.5, as the paper's is.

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
        if priors is None or (isinstance(priors, Mapping) and "sigma2" not in priors):
            resolved = replace(resolved, sigma2=_SWINGING)
    else:
        chosen = lorenz_basis(basis, table)
    noise_prior = (0.005, 0.005) if priors == "paper" else resolved.nu2 or (2.0, 1e-4)
    resolved = replace(resolved, nu2=noise_prior)
    # Under so vague a prior an idle curve's variance spans more orders than NUTS can cross.
    gibbs = sampler == "gibbs" or (sampler == "auto" and noise_prior[0] < 0.5)
    output = Output(name, table, data)
    values = add_basis(output, chosen)
    if gibbs:
        block = add_states(output, resolved, len(chosen) - 1)
        variance = pm.InverseGamma(output("nu2"), *noise_prior, dims=output("basis"))
    else:
        # From the prior's variances NUTS can settle in a minor mode, with a useful curve idle.
        near, scale, start = linearise_mixture(table.cumulative[..., None] - values, resolved)
        whitening, level = StretchedWhitening(near, scale), near.around.mean(axis=0)
        block = add_states(
            output, resolved, len(chosen) - 1, level=level, default_transform=whitening
        )
        positive = {"dims": output("basis"), "default_transform": pm.distributions.transforms.log}
        variance = starting_at(start, pm.InverseGamma, output("nu2"), *noise_prior, **positive)
    block.likelihood, block.basis_values = "mixture", values
    weights, _ = add_curve(output, block)
    output.derived("gini", weights @ chosen.gini, "time")
    block.variables["nu2"] = variance
    noise = output.derived("nu", pt.sqrt(variance), "basis")
    block.observed = output.observe(observations.normal_mixture, weights, values, noise)
    if gibbs:
        block.steps = dict.fromkeys(block.variables, MixtureGibbsStep.name)
        block.attach()
    options = {"basis": basis, "priors": resolved, "sampler": sampler}
    output.describe("mixture", options, basis=chosen)
    return block.observed
