"""Three regions share a prior: NUTS samples it, and the package's step samples each region."""

import arviz as az
import pymc as pm

import pymc_fssm as fs
from pymc_fssm.data.simulate import hiraki

if __name__ == "__main__":
    with pm.Model(coords={"region": ["north", "south", "west"]}) as model:
        national = pm.Normal("national", 0, 1, shape=2)
        means = pm.Normal("regional", national, 0.2, dims=("region", "state"), shape=(3, 2))
        persistence = pm.Beta("persistence", 8, 2)
        for i, region in enumerate(model.coords["region"]):
            table = hiraki(40, persistence=0.8, random_seed=i)
            fs.fssm_lorenz(
                table.values,
                table.x,
                basis="oracle",
                name=region,
                state_mean=means[i],
                persistence=persistence,
            )
        result = pm.sample(2000, chains=4, random_seed=1)
    print(az.summary(result, var_names=["national", "persistence"]))
    print(fs.measures(result, "gini", name="north").tail())
