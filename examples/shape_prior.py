"""Fit the constants behind `Basis.auto` to World Bank surveys, cross-validated by country."""

import numpy as np
from scipy.optimize import least_squares

from examples.common import SERIES_KEY, group_shares, rmse, show, start, world_bank
from pymc_fssm.curves.completion import ShapePrior, complete

FOLDS = 3
# A neutral start, so that no fold begins from constants that have seen it.
START = ShapePrior(1, 1, 1.5, 2.5, 0.1, 0.03, 1, 0.3, 5, 0.2)
LIMITS = (
    ShapePrior(0, -2, 0, 0, 0.01, 0.01, 0.7, 0, 2, 0.01),
    ShapePrior(3, 6, 5, 6, 1, 1, 3, 3, 8, 5),
)
EMPHASIS = np.array([[3], [0.02], [1], [0.02]])  # Gini and MLD from deciles, then from quintiles


def errors(constants, surveys):
    rows = []
    for groups in (10, 5):
        y = group_shares(surveys, groups).to_numpy().cumsum(axis=1)
        curves = complete(
            y[:, :-1] / y[:, -1:], np.arange(1, groups) / groups, 1e-4, ShapePrior(*constants)
        )
        widths = np.diff(curves.edges)
        rows += [
            curves.gini() - surveys["gini"],
            -np.log(curves.shares() / widths) @ widths - surveys["mld"],
        ]
    return np.array(rows)


def tuned(surveys):
    some = surveys[::3]  # a country's neighbouring years add little

    def misfit(constants):
        return 500 * (EMPHASIS * errors(constants, some)).ravel()

    return least_squares(
        misfit, START, bounds=LIMITS, x_scale=np.array(START) / 3, diff_step=0.01, max_nfev=12
    ).x


def main():
    start(__doc__)
    surveys = world_bank(least_surveys=1)
    long = surveys.groupby(SERIES_KEY)["gini"].transform("size").to_numpy() >= 10
    fold, held_out = surveys["country_code"].factorize()[0] % FOLDS, np.empty((4, len(surveys)))
    fitted = [tuned(surveys[fold != k]) for k in range(FOLDS)]
    for k, constants in enumerate(fitted):
        held_out[:, fold == k] = errors(constants, surveys[fold == k])
    show("Constants", [ShapePrior()._asdict(), *(ShapePrior(*c)._asdict() for c in fitted)], 2)
    rows = [
        {
            "constants": label,
            "surveys": kind,
            "deciles": rmse(e[0, which]),
            "quintiles": rmse(e[2, which]),
        }
        for label, e in {
            "the package's": errors(ShapePrior(), surveys),
            "other countries'": held_out,
        }.items()
        for kind, which in {"in long series": long, "in short series": ~long}.items()
    ]
    show("RMSE of the completed curves' Gini", rows, 3)


if __name__ == "__main__":
    main()
