"""The real tables that ship with the package."""

from pathlib import Path

import pandas as pd

from pymc_fssm.data.lorenz_data import LorenzData

FOLDER = Path(__file__).parent / "tables"


def example_data() -> tuple[LorenzData, pd.Series]:
    """Load quintile shares of per-capita income across 48 US states, 1929 to 2009.

    Each state counts once. The incomes are the Bureau of Economic Analysis's, as the
    `us_income` example of libpysal distributes them.

    Returns
    -------
    LorenzData
        81 years at 4 points.
    Series (81,)
        The exact Gini, from the 48 incomes.
    """
    table = pd.read_csv(FOLDER / "us_states.csv", index_col="year")
    return LorenzData.from_shares(table.drop(columns="gini")), table["gini"]
