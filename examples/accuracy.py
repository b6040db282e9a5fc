"""The Gini from grouped data, against the Gini from microdata: python -m examples.accuracy"""

import time

import numpy as np
import pandas as pd

import pymc_fssm as fs
from examples.common import (
    SERIES_KEY,
    beta_lorenz_gini,
    census,
    group_shares,
    rmse,
    show,
    start,
    world_bank,
)


def quadratic_gini(y, x):
    """Fit Villasenor and Arnold's general quadratic curve by its usual regression."""
    a, b, c = np.linalg.lstsq(np.column_stack([x**2 - y, y * (x - 1), x - y]), y * (1 - y))[0]
    e, p = -(a + b + c + 1), (np.arange(20_000) + 0.5) / 20_000
    root = np.sqrt(np.maximum((b**2 - 4 * a) * p**2 + (2 * b * e - 4 * c) * p + e**2, 0))
    return 1 + np.mean(b * p + e + root)


def estimates(result, data, published):
    """Return each survey's errors, and whether the intervals cover it."""
    years, total = published.index, fs.measures(result, ["gini", "mld", "theil"])
    total = {name: rows.set_index("time").loc[years] for name, rows in total.groupby("measure")}
    plain = fs.measures(result, "gini", uncertainty="posterior").set_index("time").loc[years]
    bounds, rows, truth = (
        fs.gini_bounds(data).loc[years],
        data.to_frame().loc[years].to_numpy(),
        published["gini"],
    )
    return pd.DataFrame(
        {
            "FSSM": total["gini"]["mean"] - truth,
            "Beta Lorenz": [beta_lorenz_gini(row, data.x) for row in rows] - truth,
            "Quadratic": [quadratic_gini(row, data.x) for row in rows] - truth,
            "Trapezoids": bounds["lower"] - truth,
            **{
                name: total[name]["mean"] - published[name]
                for name in ("mld", "theil")
                if name in published
            },
            "covered": truth.between(total["gini"]["lower"], total["gini"]["upper"]),
            "covered by the posterior": truth.between(plain["lower"], plain["upper"]),
            "mld covered": published["mld"].between(total["mld"]["lower"], total["mld"]["upper"]),
            "width": total["gini"]["upper"] - total["gini"]["lower"],
            "Mehran width": bounds["upper"] - bounds["lower"],
        }
    )


def summary(label, table):
    errors = table.loc[:, :"covered"].iloc[:, :-1]
    row = {"data": label, "surveys": len(table)} | {name: rmse(errors[name]) for name in errors}
    return row | {"FSSM bias": table["FSSM"].mean()} | table.loc[:, "covered":].mean().to_dict()


def main():
    start(__doc__)
    surveys = dict(list(world_bank().groupby(SERIES_KEY)))
    for groups, label in ((10, "deciles"), (5, "quintiles")):
        series = {
            key: fs.LorenzData.from_shares(group_shares(rows, groups))
            for key, rows in surveys.items()
        }
        started = time.perf_counter()
        fits = fs.fit_many(series, workers=2, random_seed=1, progressbar=False)
        seconds = time.perf_counter() - started
        sampling = sum(result.posterior.attrs["sampling_time"] for result in fits.values())
        cost = {"seconds": seconds, "share in the sampling loop": sampling / (2 * seconds)}
        converged = {"series": len(series), "converged": len(fits) - len(fits.problems)}
        show(f"fit_many on {label}, two workers", [converged | cost], 3)
        table = pd.concat(
            estimates(fits[key], series[key], rows.set_index("reporting_year"))
            for key, rows in surveys.items()
        )
        lis = pd.concat(surveys.values())["survey_acronym"].str.contains("LIS").to_numpy()
        parts = {label: table, "not from LIS": table[~lis], "from LIS": table[lis]}
        show(f"World Bank {label}", [summary(*part) for part in parts.items()], 3)
    data, published = census()
    result = fs.fit(data, random_seed=1, progressbar=False)
    show("Census", [summary("Table A-4b", estimates(result, data, published))], 3)


if __name__ == "__main__":
    main()
