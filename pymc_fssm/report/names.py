"""The names under which measures are shown."""

import re

_TITLES = {
    "gini": "Gini coefficient",
    "adjusted_gini": "Gini, seasonally adjusted",
    "palma": "Palma ratio",
    "s80_s20": "S80/S20 share ratio",
    "theil": "Theil index",
    "mld": "Mean log deviation",
    "hoover": "Hoover index",
    "wolfson": "Wolfson polarisation",
    "relative_poverty": "Relative poverty rate",
    "mld_between": "Mean log deviation between areas",
    "mld_within": "Mean log deviation within areas",
    r"(.+)/(.+)": r"Ratio of \1 to \2",
    r"headcount_(.+)": r"Poverty rate below \1",
    r"poverty_(gap|severity)_(.+)": r"Poverty \1 at \2",
    r"watts_(.+)": r"Watts index at \1",
    r"sen_shorrocks_thon_(.+)": r"Sen-Shorrocks-Thon index at \1",
    r"rank_(.+)": r"Fraction of people below \1",
    r"entropy_(.+)": r"Generalised entropy (\1)",
    r"theil_(.+)": r"Theil index \1 areas",
    "mean": "Mean income",
    "median": "Median income",
    r"mean_(top|bottom)_(.+)": r"Mean income of the \1 \2%",
    r"p([\d.]+)": r"Income at percentile \1",
    r"(top|bottom)_(.+)": r"Share of the \1 \2%",
    r"share_(.+)_(.+)": r"Share of percentiles \1 to \2",
    r"p([\d.]+)_p(.+)": r"P\1/P\2 quantile ratio",
    r"atkinson_(.+)": r"Atkinson index (\1)",
}


def measure_title(name: str) -> str:
    """Spell out a measure's name."""
    for pattern, title in _TITLES.items():
        if match := re.fullmatch(pattern, name):
            return match.expand(title)
    return name.replace("_", " ").capitalize()
