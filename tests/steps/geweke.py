"""Geweke's test, for any steps and any way of drawing new data."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.step_methods import CompoundStep
from pymc.step_methods.compound import flatten_steps
from scipy.special import softmax

import pymc_fssm as fs
from examples.agreement import quantile_scores

PERIODS = 6
PRIORS = {"mu": (0.3, 0.6), "phi": (0.5, 0.3), "sigma2": (4, 0.6), "nu2": (5, 0.01)}
BASIS = fs.Basis.named("oracle")
MISSING = np.zeros((PERIODS, 4), bool)
MISSING[2], MISSING[4, 1] = True, True


def prior_values(model, allowed, count=4000):
    """Draw the prior, as the steps hold it: transformed, and with the departure whitened."""
    values = []
    for rv in model.free_RVs:
        if rv.name == "basis_departure":
            values.append(pm.Normal.dist(shape=rv.shape))
        else:
            transform = model.rvs_to_transforms[rv]
            values.append(transform.forward(rv, *rv.owner.inputs) if transform else rv)
    kept, *draws = pm.draw([pt.ones((), bool) if allowed is None else allowed, *values], count, 2)
    return np.hstack([own.reshape(count, -1) for own in draws])[kept]


def worst_score(model, steps, new_data, sweeps=12_000, spoil=None, allowed=None):
    """Return the largest z-score against the prior, or against its part where `allowed` holds."""
    rng, chain = np.random.default_rng(1), []
    step, point = CompoundStep(steps), model.initial_point()
    for method, own in zip(steps, rng.spawn(len(steps)), strict=True):
        method.set_rng(own)
    if spoil:
        spoil(steps)
    for sweep in range(sweeps + 400):
        if sweep == 400:
            step.stop_tuning()
        point, _ = step.step(point)
        model["y_data"].set_value(np.where(MISSING, np.nan, new_data(point, rng)))
        chain.append(np.concatenate([value.ravel() for value in point.values()]))
    probabilities, prior = [0.15, 0.5, 0.85], prior_values(model, allowed)
    count = len(prior)
    quantiles = np.quantile(prior, probabilities, axis=0)
    return np.abs(
        quantile_scores(np.array(chain)[None, 400:], quantiles, probabilities, count)
    ).max()


def worst_restarted_score(model, step, new_data, starts=2500, length=8):
    """Run many short chains from draws of the prior, and compare their ends with their starts.

    The chains are independent, so this needs no ESS, which is overstated where one long chain
    rarely visits a region that it is slow to leave.
    """
    rng, point, ends, gains = np.random.default_rng(1), model.initial_point(), [], []
    methods = flatten_steps(step)
    for method, stream in zip(methods, rng.spawn(len(methods)), strict=True):
        method.set_rng(stream)
    fit = model.compile_logp(model["outcome"])

    def advance(point, steps):
        for _ in range(steps):
            model["y_data"].set_value(np.where(MISSING, np.nan, new_data(point, rng)))
            before, (point, _) = fit(point), step.step(point)
            gains.append(fit(point) - before)
        return point

    point = advance(step.step(point)[0], 400)
    step.stop_tuning()
    prior, cuts = prior_values(model, None, starts), np.cumsum([v.size for v in point.values()])
    for row in prior:
        parts = zip(point.items(), np.split(row, cuts[:-1]), strict=True)
        end = advance({name: part.reshape(like.shape) for (name, like), part in parts}, length)
        ends.append(np.concatenate([value.ravel() for value in end.values()]))
    quantiles = np.quantile(prior, [0.15, 0.5, 0.85], axis=0)[:, None]
    changes = (np.array(ends) < quantiles).astype(float) - (prior < quantiles)
    # An outcome fits a draw of the posterior as well as it fits the value that it came from.
    by_chain = np.reshape(gains[-starts * length :], (starts, length)).sum(axis=1)
    changes = np.column_stack([*changes, by_chain])
    return np.abs(changes.mean(axis=0) / changes.std(axis=0) * np.sqrt(starts)).max()


def weights(point):
    return softmax(np.pad(point["state"], ((0, 0), (1, 0))), axis=1)
