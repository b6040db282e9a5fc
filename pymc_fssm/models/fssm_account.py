"""A settled FSSM in words, as the methods of a paper would give it."""

from typing import TYPE_CHECKING

import numpy as np

from pymc_fssm.components.priors import Hyper, as_priors
from pymc_fssm.data.errors import listed

if TYPE_CHECKING:
    from pymc_fssm.models.fssm import Fssm

_MOST_NAMED = 10  # basis curves
_DYNAMICS = {
    "ar1": "independent first-order autoregressions",
    "random_walk": "independent random walks",
    "var": "a first-order vector autoregression",
}


def account(model: "Fssm", periods: int) -> list[str]:
    """Return the sentences that describe this model of so many periods."""
    sentences = [_combination(model)]
    if periods > 1:
        sentences += [_dynamics(model), _priors(model)]
    sentences.append(_completion(model) if model.completed else _noise(model))
    if model.level and periods > 1:
        sentences.append(_level(model))
    if model.describes_population:
        sentences.append(_samples(model, periods))
    elif model.completed:
        sentences.append(
            "The figures are taken as exact up to their rounding, so the estimates are those of "
            "the agency's own sample."
        )
    if model.corrects_rounding:
        sentences.append(
            "The shares are coarsely rounded, and the prior on shape estimates the part of that "
            "error which lasts through the periods."
        )
    return sentences


def _combination(model: "Fssm") -> str:
    basis = model.basis_curves()
    paper = "the functional state-space model of Hiraki, Hamura, Irie and Sugasawa (2024)"
    curves = f"a convex combination of {len(basis)} basis curves"
    if basis.automatic:
        curves += " that were chosen from the table"
    else:
        curves += f", which are {listed(basis.names, _MOST_NAMED)}"
    if model.completed:
        return f"The model extends {paper}. A period's Lorenz curve starts from {curves}."
    return f"The model is {paper}, in which a period's Lorenz curve is {curves}."


def _completion(model: "Fssm") -> str:
    aim = "towards" if model.describes_population else "to meet"
    return (
        f"Each curve departs from that combination {aim} the period's figures, by an amount whose "
        "covariance was estimated from the table. A prior that was fitted to public tables and "
        "microdata gives its shape between the figures, and keeps it convex."
    )


def _noise(model: "Fssm") -> str:
    prior = as_priors(model.chosen_priors).nu2
    scale = "the square of its scale" if model.describes_population else "its variance"
    stated = f", and the prior of {scale} is inverse gamma {_pair(prior)}" if prior else ""
    return (
        f"The table is that curve plus normal noise{stated}. The intervals add an allowance for "
        "the unknown shape inside the groups."
    )


def _level(model: "Fssm") -> str:
    guide = "" if model.growth_index is None else ", guided by an index of growth"
    return (
        "The level of income is measured by the mean of the middle three fifths, plus a "
        f"twentieth of the overall mean. Its log is a random walk with drift{guide}, under the "
        "package's default priors."
    )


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
    centre = "starting levels" if model.dynamics == "random_walk" else "means"
    clauses = [f"normal {_pair(priors.mu)} for their {centre}"]
    if model.dynamics == "ar1":
        clauses.append(f"normal {_pair(priors.phi)} on (-1, 1) for their persistence")
    if model.seasons or model.breaks or model.covariates is not None:
        clauses.append(f"normal {_pair(priors.effects)} for the effects")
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
