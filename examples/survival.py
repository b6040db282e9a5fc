"""Survival curves of US women, with life expectancy as a derived quantity and a forecast."""

import numpy as np
import pandas as pd
import pymc as pm

import pymc_fssm as fs
from examples.common import convergence, data_file, rmse, show, start

# Each curve is the survival of those who die around one age: late middle age (the
# reference), childhood, early adulthood, and two for old age.
STEPS = [(14.6, 9.9), (0.3, 8.6), (5.6, 11.7), (45, 19.5), (38, 11)]


def main():
    start(__doc__)
    table = pd.read_csv(data_file("us_life_tables_female.csv"), skiprows=4).set_index(["Year", "x"])
    ages = [1, *range(5, 105, 5)]
    survivors = table["l(x)"].unstack()[ages] / 100_000
    basis = fs.Basis.decreasing(STEPS, interval=(0, 115))
    with pm.Model() as model:
        fs.fssm(survivors, ages, basis=basis, dynamics="random_walk")
        # Life expectancy is the area under the survival curve.
        pm.Deterministic("life_expectancy", model["weights"] @ basis.areas, dims="time")
        result = pm.sample(
            2000, chains=4, random_seed=1, progressbar=False, compute_convergence_checks=False
        )
    fitted = result.posterior["life_expectancy"].mean(("chain", "draw")).to_series()
    published = table["e(x)"].xs(0, level="x")
    show(
        "Life expectancy",
        pd.DataFrame({"fitted": fitted, "published": published}).loc[
            [1900, 1917, 1918, 1960, 2017]
        ],
    )
    show("Fit", [{"RMSE in years": rmse(fitted - published)} | convergence(result)])
    future = fs.forecast(result, 10).posterior["weights"].sel(time=2027).to_numpy() @ basis.areas
    print("\n2027, median and 95% interval:", np.quantile(future, [0.5, 0.025, 0.975]).round(1))


if __name__ == "__main__":
    main()
