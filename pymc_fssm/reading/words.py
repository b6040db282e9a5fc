"""What the words of a header, a title or a row's label say that its numbers are."""

import re
from functools import lru_cache


def _any_of(words: str) -> re.Pattern[str]:
    return re.compile(rf"(?<![a-z])(?:{words})(?![a-z])", re.IGNORECASE)


TIME = re.compile(
    r"year|date|time|period|quarter|month|wave|jahr|ann[eé]e|a[nñ]o|時|年$|^t$|^f?yr?$",
    re.IGNORECASE,
)
# A date that says when the figures were issued, and not what they are about.
STAMP = re.compile(r"updat|modif|releas|extract|publi|download|revis|vintage", re.IGNORECASE)
# What statistical databases call their column of figures, beside columns of codes.
VALUE = re.compile(r"(?:obs.)?values?", re.IGNORECASE)
PART_OF_YEAR = {
    "Q": _any_of("quarter|qtr|quartal|trimestre|^q$"),
    "H": _any_of("half|half.year|semester|semestre|halbjahr"),
    "M": _any_of("month|monat|mois|mes"),
}
# In the order in which they decide: "standard error of the mean" is an error.
MEASURES = {
    "error": _any_of(
        r"moe|se|s\.e\.?|std\.? ?err\w*|standard (?:errors?|deviation)|margins?|rse|ci|cv|"
        r"confidence"
    ),
    "gini": _any_of("gini|ジニ係数"),
    "statistic": _any_of(
        "ratios?|index|palma|theil|atkinson|mld|deviation|polari[sz]ation|headcount|poverty|growth|"
        r"changes?|rates?|s80.{0,3}s20|p90.p10|inflation|cpi|ppp|gdp|difference|"
        r"\d+(?:th)? ?/ ?\d+(?:th)?"
    ),
    "limit": _any_of(
        r"(?<!poverty )(?<!\bage )(?<!tax )(?:limits?|thresholds?|cut.?offs?|boundar(?:y|ies)|"
        r"bounds?|floors?|ceilings?|seuils?(?! de pauvret)|limites?|grenzen?|at top of)"
    ),
    "share": _any_of("shares?|part|anteil|participaci[oó]n|distribution of (?:aggregate|income)"),
    "median": _any_of("medians?|m[eé]diane?|mediana"),
    "mean": _any_of(r"means?|averages?|avg|moyen\w*|promedio|durchschnitt\w*|gemiddeld\w*|平均"),
    "count": _any_of("numbers?|counts?|population|sample|n|obs|observations"),
}
TOTAL = re.compile(
    r"(?:grand |all |whole |entire )|(?:all|total|totale?s?|sum|overall|ensemble|insgesamt|"
    r"todos)\b|合計|総数|^計$",
    re.IGNORECASE,
)
# Rows among the periods that are known to be no period.
SUMMARY = _any_of(
    r"total|averages?|mean|sum|changes?|median|notes?|sources?|growth|difference|increase|cagr|"
    r"variation|index|ratio|errors?|se|margin|sample|minimum|maximum|min|max|memo|% ?\w*|^#.*"
)
SIZES = _any_of("population|households|people|persons|size|weights?")
# Text that may change down a series without making it another series.
REMARK = re.compile(
    r"note|flag|status|source|survey|comment|remark|method|spell|coverage|estimat|distribution.type|"
    r"quality|symbol|break|revis|release|^is[_ ]|version|terminated|reference|conf|dataset",
    re.IGNORECASE,
)
CODE = re.compile(
    r"code|(?<![a-z])(?:id$|fips|region|country|state|area|geo|province)", re.IGNORECASE
)
# Columns that say what was measured, or among whom. A change there is never a mere renaming.
CONCEPT = _any_of("welfare|concept|type|level|indicator|measure|variable|sex|gender|age")
PLACE = _any_of("regions?|areas?|districts?|zones?|provinces?|states?|county|country|city|series")
# Statistics that, above groups, only say in which prices their money is.
PRICES = _any_of("ppp|cpi|gdp|inflation.adjusted")
LOWER_LIMIT = _any_of(r"lower (?:income )?(?:limit|bound\w*)s?|floors?|minimum|entry")


@lru_cache(10_000)
def measures_in(text: str) -> tuple[str, ...]:
    """List the kinds of number in `MEASURES` that a text mentions."""
    return tuple(kind for kind, words in MEASURES.items() if words.search(text))
