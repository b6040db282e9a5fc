"""The FSSM in plain PyMC, for nutpie: no code of the package takes part."""

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt


def plain_model(y, basis_values, basis_ginis, priors, centred):
    """Build the model for data (T, K) and basis values (K, L); `priors` is a dict of pairs."""
    periods, components = len(y), len(basis_ginis) - 1
    with pm.Model() as model:
        mu = pm.Normal("mu", *priors["mu"], shape=components)
        phi = pm.TruncatedNormal("phi", *priors["phi"], lower=-1, upper=1, shape=components)
        sigma = pm.Deterministic(
            "sigma", pt.sqrt(pm.InverseGamma("sigma2", *priors["sigma2"], shape=components))
        )
        nu = pm.Deterministic("nu", pt.sqrt(pm.InverseGamma("nu2", *priors["nu2"])))
        if centred:
            state = pm.Flat("state", shape=(periods, components))
            start = pm.logp(pm.Normal.dist(mu, sigma / pt.sqrt(1 - phi**2)), state[0])
            rest = pm.logp(pm.Normal.dist(mu + phi * (state[:-1] - mu), sigma), state[1:])
            pm.Potential("path", start.sum() + rest.sum())
        else:
            noise = pm.Normal("noise", shape=(periods, components)) * sigma
            first = noise[0] / pt.sqrt(1 - phi**2)
            later, _ = pytensor.scan(
                lambda step, last, phi: phi * last + step, [noise[1:]], [first], [phi]
            )
            state = mu + pt.concatenate([first[None], later])
        odds = pt.concatenate([np.ones((periods, 1)), pt.exp(state)], axis=1)
        weights = odds / odds.sum(axis=1, keepdims=True)
        pm.Deterministic("gini", weights @ basis_ginis)
        pm.Normal("y", weights @ basis_values.T, nu, observed=np.asarray(y))
    return model
