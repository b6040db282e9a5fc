"""A lognormal population, written in the layouts and labels of agencies' downloads."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

import pymc_fssm as fs

SPREADS = {2020: 0.62, 2021: 0.65, 2022: 0.68}
DECILES = [(low, low + 10) for low in range(0, 100, 10)]


def lorenz(p, spread):
    return norm.cdf(norm.ppf(p) - spread)


def long_table(groups, in_money=False):
    """Return columns year, group and value, for `groups` from labels to percentile bands."""
    rows = []
    for year, spread in SPREADS.items():
        for label, (low, high) in groups.items():
            share = 100 * (lorenz(high / 100, spread) - lorenz(low / 100, spread))
            rows.append(
                (year, label, round(30_000 * share / (high - low) if in_money else share, 3))
            )
    return pd.DataFrame(rows, columns=["year", "group", "value"])


def eurostat():
    """Its time stamp is a date too, and comes first."""
    table = long_table({f"D{k}": band for k, band in enumerate(DECILES, 1)})
    table.insert(0, "LAST UPDATE", "2024-03-15T23:00:00+0100")
    return table.rename(columns={"year": "TIME_PERIOD", "group": "quantile", "value": "OBS_VALUE"})


def world_inequality_database():
    """Its shares are fractions, which could pass for population fractions."""
    bands = [(0, 50), (50, 90), (90, 100), (99, 100), (0, 100)]
    table = long_table({f"p{low}p{high}": (low, high) for low, high in bands})
    return table.assign(value=table["value"] / 100, age=992, data_quality=3)


def congressional_budget_office():
    places = ["lowest", "second", "middle", "fourth", "highest"]
    groups = {f"{place}_quintile": (20 * k, 20 * k + 20) for k, place in enumerate(places)}
    groups |= {f"percentiles_{a + 1}_{b}": (a, b) for a, b in [(80, 90), (90, 95), (95, 99)]}
    return long_table(groups | {"top_1_percent": (99, 100)})


def brazil():
    groups = {f"Maior que o P{a} até o P{b}": (a, b) for a, b in DECILES[1:-1]}
    return long_table({"Até o P10": (0, 10), **groups, "Maior que o P90": (90, 100)}, True)


def netherlands():
    groups = {f"Inkomen: {k}e 10%-groep": band for k, band in enumerate(DECILES, 1)}
    return long_table(groups, True).rename(columns={"value": "Gemiddeld inkomen"})


def open_percentile_bands():
    """These are no brackets of money, though pesos are written with a P too."""
    return long_table({"Below P10": (0, 10), "P10 to P90": (10, 90), "Above P90": (90, 100)})


def top_incomes():
    """Bands are counted from the top, as Piketty and Saez write them."""
    return long_table({"Top 10%": (90, 100), "Top 10-5%": (90, 95), "Top 5-1%": (95, 99)})


def tax_foundation():
    groups = {"Top 5%": (95, 100), "5-10%": (90, 95), "Top 10%": (90, 100)}
    return long_table(groups | {"Bottom 50%": (0, 50)})


def fractions_in_names():
    return long_table({"bottom_0.90": (0, 90), "top_0.10": (90, 100), "top_0.01": (99, 100)})


def spain():
    ranks = ["Primer", "Segundo", "Tercer", "Cuarto", "Quinto"]
    return long_table(
        {f"{rank} quintil": (20 * k, 20 * k + 20) for k, rank in enumerate(ranks)}, True
    )


def years_in_names():
    """The years are a part of the columns' names, as Stata reshapes them."""
    table = long_table({"Bottom 50%": (0, 50), "Top 10%": (90, 100)})
    return (
        table.pivot(index="group", columns="year", values="value")
        .add_prefix("share_")
        .reset_index()
    )


@pytest.mark.parametrize(
    ("make", "points"),
    [
        (eurostat, 9),
        (world_inequality_database, 3),
        (congressional_budget_office, 7),
        (brazil, 9),
        (netherlands, 9),
        (open_percentile_bands, 2),
        (top_incomes, 3),
        (tax_foundation, 3),
        (fractions_in_names, 2),
        (spain, 4),
        (years_in_names, 2),
    ],
)
def test_a_download_is_read_as_it_is(tmp_path, make, points):
    make().to_csv(tmp_path / "table.csv", index=False)
    data = fs.read_shares(tmp_path / "table.csv")
    assert (list(data.time), len(data.x)) == (list(SPREADS), points)
    expected = [lorenz(data.x, spread) for spread in SPREADS.values()]
    np.testing.assert_allclose(data.cumulative, expected, atol=1e-4)
