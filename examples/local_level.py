"""No Lorenz curve here: a latent AR(1) level under a regression with unknown noise."""

import arviz as az
import numpy as np
import pymc as pm

import pymc_fssm as fs
from pymc_fssm.data.simulate import stationary_paths

if __name__ == "__main__":
    rng = np.random.default_rng(1)
    price = rng.normal(size=150)
    sales = (
        stationary_paths(150, [2.0], 0.9, 0.09, rng)[:, 0] - 0.7 * price + rng.normal(0, 0.2, 150)
    )

    with pm.Model():
        level = fs.ar1_path("level", 150, priors={"sigma2": (2, 0.1)})
        slope, noise = pm.Normal("slope"), pm.HalfNormal("noise")
        pm.Normal("sales", level + slope * price, noise, observed=sales)
        # pm.sample would pick the same steps by itself; slope and noise go to NUTS.
        result = pm.sample(
            3000, step=[fs.FFBSStep([level]), fs.TruncNormalARStep()], chains=4, random_seed=1
        )
    print(az.summary(result, var_names=["level_mu", "level_phi", "level_sigma", "slope", "noise"]))
