"""A settled FSSM in words, as the methods of a paper would give it."""

from typing import TYPE_CHECKING

import numpy as np

from pymc_fssm.components.priors import Hyper, as_priors
from pymc_fssm.data.errors import listed

if TYPE_CHECKING:
    from pymc_fssm.models.fssm import Fssm

_DYNAMICS = {
    "ar1": "independent first-order autoregressions",
    "random_walk": "independent random walks",
    "var": "a first-order vector autoregression",
}


def account(model: "Fssm", periods: int) -> list[str]:
    """Return the sentences that describe this model of so many periods."""
    basis = model.basis_curves()
    origin = "that were chosen from the table" if basis.automatic else "that were given"
    sentences = [
        "The model is the functional state-space model of Hiraki, Hamura, Irie and Sugasawa "
        f"(2024), in which a period's Lorenz curve is a convex combination of {len(basis)} basis "
        f"curves {origin}."
    ]
    if periods > 1:
        sentences += [_dynamics(model), _priors(model)]
    if model.completed:
        aim = "towards" if model.describes_population else "to meet"
        sentences.append(
            f"Each curve departs from that combination {aim} the period's figures, and a prior "
            "that was fitted to public tables and microdata gives its shape between them."
        )
    if model.level and periods > 1:
        guide = "" if model.growth_index is None else ", guided by an index of growth"
        sentences.append(
            "The level of income is measured by the mean of the middle three fifths, plus a "
            f"twentieth of the overall mean. Its log is a random walk with drift{guide}."
        )
    if model.describes_population:
        sentences.append(_samples(model, periods))
    elif model.completed:
        sentences.append(
            "The figures are taken as exact up to their rounding, so the estimates are those of "
            "the agency's own sample."
        )
    return sentences


def _samples(model: "Fssm", periods: int) -> str:
    size = np.median(model.households(periods))
    allowance = ", allowing for a small sample's bias" if model.follows_population else ""
    return (
        f"Each period's figures are taken as an independent sample, typically of {size:,.0f} "
        f"households, and the estimates are the population's{allowance}."
    )


def _dynamics(model: "Fssm") -> str:
    tails = f"Student's t innovations of {model.tail_df:g} degrees of freedom"
    effects = ["seasons"] if model.seasons else []
    if model.covariates is not None:
        effects.append("covariates")
    effects += [f"a break in {label}" for label in model.breaks]
    allowance = f", and allow for {listed(effects, len(effects))}" if effects else ""
    return (
        f"The weights' log ratios follow {_DYNAMICS[model.dynamics]}, with "
        f"{tails if model.tail_df else 'normal innovations'}{allowance}."
    )


def _priors(model: "Fssm") -> str:
    priors = as_priors(model.chosen_priors)
    clauses = [f"normal {_pair(priors.mu)} for their means"]
    if model.dynamics == "ar1":
        clauses.append(f"normal {_pair(priors.phi)} on (-1, 1) for their persistence")
    clauses.append(f"inverse gamma {_pair(priors.sigma2)} for the innovations' variances")
    return (
        f"The priors are {', '.join(clauses[:-1])}, and {clauses[-1]}; a pair is a mean and a "
        "standard deviation, or a shape and a scale, and a list has one for each log ratio."
    )


def _pair(pair: Hyper) -> str:
    """Write a prior's two numbers. One that differs between the states is a list."""
    texts = []
    for entry in pair:
        text = ", ".join(f"{value:.3g}" for value in np.ravel(entry))
        texts.append(f"[{text}]" if np.size(entry) > 1 else text)
    return f"({', '.join(texts)})"
