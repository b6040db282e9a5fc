"""Poverty in many economies together, year by year: python -m examples.world_poverty

Each economy is fitted over the whole span, so that the years without a survey are estimated. The
files give GDP and population in survey years alone. Between those both are filled in logs; outside
them the population is held, and growth is taken to be like the economy's own average.
"""

import numpy as np

import pymc_fssm as fs
from examples.common import fit, show, start
from examples.studies import sources
from examples.studies.levels import yearly_table

YEARS = range(2000, 2023)
LEAST_SURVEYS = 3


def economies():
    """Return each country's longest national series, if it has enough surveys in these years."""
    table = sources.world_bank_more().query("reporting_level == 'national'")
    table = table[table["year"].isin(YEARS)].dropna(subset=["gdp", "population"])
    series = sorted(sources.by_series(table, LEAST_SURVEYS).values(), key=len)
    return {rows["country_code"].iloc[0]: rows for rows in series}


def main():
    start(__doc__)
    results = {}
    populations = {}
    for country, rows in economies().items():
        results[country] = fit(yearly_table(rows, YEARS), growth_index=rows["gdp"], draws=250)
        populations[country] = np.exp(np.interp(YEARS, rows.index, np.log(rows["population"])))
    world = fs.combine(results, populations, shared_errors=False)
    table = fs.measures(world, ["headcount_3.0", "headcount_8.3", "gini"])
    wide = table.pivot(index="time", columns="measure", values=["mean", "lower", "upper"])
    wide = wide.swaplevel(axis=1).sort_index(axis=1)
    show(f"{len(results)} economies together", wide.set_axis(map(" ".join, wide), axis=1), 3)


if __name__ == "__main__":
    main()
