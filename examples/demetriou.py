"""Demetriou and Vassiliou's Tables 1, 2, 4 and 5, and the coverage of the projected posterior."""

import numpy as np
import pandas as pd

from examples.common import data_file, show, start
from pymc_fssm import lags
from pymc_fssm.lags.bayes import project

# By (sections, tolerance).
PRINTED_COEFFICIENTS = {
    (1, 1e-5): [0.2527, *[0.0688] * 7],
    (2, 1e-5): [0.3097, 0.0453, 0.0453, -0.0454, 0.0866, 0.0866, 0.0963, 0.1167],
    (4, 1e-5): [0.3098, 0.0073, 0.0831, -0.0452, 0.0883, 0.0884, 0.0967, 0.1126],
    (2, 1e-3): [0.2129, 0.1312, 0.0596, 0.0182, 0.0343, 0.0690, 0.0980, 0.1198],
}
# The coefficients' distance from the truth for k = 1, then 2 to 5 at 1e-3, then 2 to 5 at 1e-5.
PRINTED_DISTANCES = {
    (0.05, 25): [2.2833, 1.3342, 0.9283, 0.2166, 0.4196, 1.3847, 0.7618, 0.5019, 0.6264],
    (0.05, 50): [3.2477, 1.8148, 0.7418, 0.3555, 0.3731, 1.8918, 0.9533, 0.6830, 0.7258],
    (0.05, 100): [4.8319, 2.6640, 1.0613, 0.1483, 0.3112, 2.7581, 1.2796, 0.6952, 0.7301],
    (0.1, 25): [2.3327, 1.3688, 1.0594, 1.0274, 1.0274, 1.6847, 1.2848, 1.3455, 1.3460],
    (0.1, 50): [3.2624, 1.8262, 0.7780, 0.2296, 0.2842, 2.0411, 1.2809, 0.9544, 1.1047],
    (0.1, 100): [4.8494, 2.6736, 1.0804, 0.1696, 0.1603, 2.8730, 1.5432, 0.9891, 1.0542],
}


def consumption():
    us, rows = lags.example_data(), []
    for (sections, tolerance), printed in PRINTED_COEFFICIENTS.items():
        label = f"k = {sections}, {tolerance:g}"
        rows.append(
            {"fit": f"{label}, printed", "RSS": "", "iterations": ""} | dict(enumerate(printed))
        )
        for method in ("paper", "optimal"):
            fit = lags.fit(us["pce"], us["gdp"], 7, sections, method=method, tolerance=tolerance)
            row = {
                "fit": f"{label}, {method}",
                "RSS": f"{fit.rss:,.1f}",
                "iterations": fit.iterations or "",
            }
            rows.append(row | dict(enumerate(fit.coefficients.round(4))))
    show("Tables 4 and 5", rows)


def exchange_rate():
    table = pd.read_csv(data_file("usd_eur_daily.csv"), index_col=0, na_values=".")
    # As in the paper, a lag is a day with a quote: holidays are dropped on purpose.
    x, rng, rows = (
        table.loc["1999-01-04":"2007-05-08"].dropna().to_numpy()[:, 0],
        np.random.default_rng(1),
        [],
    )
    cases = [(1, 1e-5), *((k, tolerance) for tolerance in (1e-3, 1e-5) for k in (2, 3, 4, 5))]
    for (noise, max_lag), printed in PRINTED_DISTANCES.items():
        z = np.linspace(np.pi / 2, 9 * np.pi / 2, max_lag + 1)
        truth = (9 * np.pi / 2 - z) / 10 * np.sin(z)
        y, row = (
            np.convolve(x, truth)[: len(x)] + rng.uniform(-noise, noise, len(x)),
            {"r": noise, "q": max_lag},
        )
        for (sections, tolerance), theirs in zip(cases, printed, strict=True):
            fit = lags.fit(y, x, max_lag, sections, method="paper", tolerance=tolerance)
            row[f"k = {sections}, {tolerance:g}"] = (
                f"{np.linalg.norm(fit.coefficients - truth):.2f} ({theirs:.2f})"
            )
        best = lags.fit(y, x, max_lag, 5)
        row["k = 5: iterations, relative error"] = f"{fit.iterations}, {fit.relative_error:.1f}%"
        rows.append(
            row
            | {"k = 5, default": f"{np.linalg.norm(best.coefficients - truth):.2f}, {best.optimum}"}
        )
    show("Tables 1 and 2: distance from the true coefficients (printed)", rows)


def coverage():
    """Project exact draws of the flat-prior posterior, which is what `lags.sample` samples."""
    rng, rows = np.random.default_rng(1), []
    shapes = {
        "a hump": [0.2, 0.6, 1, 0.7, 0.45, 0.25, 0.1, 0],
        "a hump with a flat tail": [0.3, 1, 0.5, 0, 0, 0, 0, 0],
    }
    for label, truth in shapes.items():
        found = []
        for _ in range(200):
            x = np.convolve(rng.normal(size=200), 0.8 ** np.arange(40), "valid")
            matrix = np.lib.stride_tricks.sliding_window_view(x, 8)[:, ::-1]
            y, root = matrix @ truth + 2 * rng.normal(size=len(matrix)), np.linalg.qr(matrix, "r")
            estimate, squares = np.linalg.lstsq(matrix, y)[:2]
            sd = np.sqrt(squares / rng.chisquare(len(y) - 8, 300))
            free = estimate + (sd * np.linalg.solve(root, rng.normal(size=(8, 300)))).T
            draws = project(free, root, 2, 1.0)
            (lower, upper), total = (
                np.quantile(draws, [0.025, 0.975], axis=0),
                np.quantile(draws.sum(axis=1), [0.025, 0.975]),
            )
            covered = (lower <= truth) & (truth <= upper)
            width = (upper - lower).mean() / np.diff(
                np.quantile(free, [0.025, 0.975], axis=0), axis=0
            ).mean()
            found.append([*covered, total[0] <= sum(truth) <= total[1], width])
        means = np.mean(found, axis=0)
        rows.append(
            {
                "truth": label,
                "coefficients": means[:8].mean(),
                "worst lag": means[:8].min(),
                "long run": means[8],
                "width against unconstrained": means[9],
            }
        )
    show("Coverage of 95% bands over 200 data sets", rows, 3)


if __name__ == "__main__":
    PARTS = {"consumption": consumption, "exchange": exchange_rate, "coverage": coverage}
    for part in start(__doc__, PARTS):
        PARTS[part]()
