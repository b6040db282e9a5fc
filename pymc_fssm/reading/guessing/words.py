"""What the words of a header, a title or a row's label say that its numbers are."""

import re
from functools import lru_cache

# ruff: noqa: RUF001


def _any_of(words: str) -> re.Pattern[str]:
    """Match any of these words, and not a part of a longer word."""
    return re.compile(rf"(?<![a-zа-я])(?:{words})(?![a-zа-я])", re.IGNORECASE)


TIME = re.compile(
    r"year|date|time|period|quarter|month|wave|jahr|ann[eé]e|a[nñ]o|時|年$|^t$|^f?yr?$|"
    r"^(?:anno|jaar|år|vuosi|rok|год|годы|yıl|tahun|연도|시점|年[份度次])$",
    re.IGNORECASE,
)
# A date that says when the figures were issued, and not what they are about.
STAMP = re.compile(r"updat|modif|releas|extract|publi|download|revis|vintage", re.IGNORECASE)
# What statistical databases call their column of figures, beside columns of codes.
VALUE = re.compile(r"(?:obs.)?values?|valor|valeur|valore|wert", re.IGNORECASE)
PART_OF_YEAR = {
    "quarters": _any_of("quarter|qtr|quartal|trimestre|^q$"),
    "halves": _any_of("half|half.year|semester|semestre|halbjahr"),
    "months": _any_of("month|monat|mois|mes"),
}
# In the order in which they decide: "standard error of the mean" is an error.
MEASURES = {
    "error": _any_of(
        r"moe|se|s\.e\.?|std\.? ?err\w*|standard (?:errors?|deviation)|margins?|rse|ci|cv|"
        r"confidence|error est[aá]ndar|erreur.type|standardfehler"
    ),
    "gini": _any_of("gini|ジニ係数|джини|지니계수|基尼系数"),
    "statistic": _any_of(
        "ratios?|index|palma|theil|atkinson|mld|deviation|polari[sz]ation|headcount|poverty|growth|"
        r"changes?|rates?|s80.{0,3}s20|p90.p10|inflation|cpi|ppp|gdp|difference|rapports?|"
        r"(?:percent|%) of (?:the )?(?:median|mean)|"
        r"\d+(?:th)? ?/ ?\d+(?:th)?(?! ?(?:a |de )?sal)"
    ),
    "limit": _any_of(
        r"(?<!poverty )(?<!\bage )(?<!tax )(?:limits?|thresholds?|cut.?offs?|boundar(?:y|ies)|"
        r"bounds?|floors?|ceilings?|seuils?(?! de pauvret)|l[ií]mites?|\w*grenzen?|at top of|"
        r"thr|^(?:lower|upper|desde|hasta|minimum|maximum)$|"
        r"(?:decile|quintile|quartile|percentile) points?|umbral\w*|境界値?|경계값?)"
    ),
    "share": _any_of(
        r"shares?|part|\w*anteil|participaci[oó]n|participação|aandeel|andel|доля|점유율|"
        r"distribution of (?:aggregate|income)|bracketsh|topsh"
    ),
    "median": _any_of(r"medians?|m[eé]diane?|median[ao]|mediaan|медиан\w*|中央値|中位数|중위\w*"),
    "mean": _any_of(
        r"means?|averages?|avg|moyen\w*|promedio|durchschnitt\w*|gemiddeld\w*|平均|人均|평균|"
        r"mittelwert|gennemsnit\w*|medelvärde|(?:renta|renda) m[eé]dia|"
        r"(?:ingreso|rendimento|reddito) m[eé]dio|bracketavg|topavg"
    ),
    "count": _any_of(
        "numbers?|counts?|population|sample|n|obs|observations|popsize|nombre|n[uú]mero|anzahl|"
        r"aantal|antal|frequency|freq|\w*(?:世帯数|人数|人員|가구수|인원|户数|戶數)\w*"
    ),
}
TOTAL = re.compile(
    r"\W*(?:(?:grand |all |whole |entire )|(?:all|total|totale?s?|totaal|totalt|sum|overall|"
    r"ensemble|insgesamt|gesamt|zusammen|todos|i alt|всего|итого|toplam|jumlah|ogółem)\b|"
    r"合\s?計|総\s?数|計$|合计|总计|總計|전체|합계)",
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
LOWER_LIMIT = _any_of(r"lower[ _](?:income )?(?:limit|bound\w*)s?|floors?|minimum|entry|desde")
CUMULATIVE = re.compile(r"cumul|\bcum\b|kumul|累[計计積]|누적|накопл", re.IGNORECASE)
MONEY = re.compile(
    r"income|wage|earning|salar|\bpay\b|pay_|wealth|worth|einkommen|verm[oö]gen|lohn|revenu|"
    r"ingreso|renda|renta|reddito|inkom|доход|所得|収入|소득|[$€£¥]|"
    r"\beur\b|\busd\b",
    re.IGNORECASE,
)
# Means and classes of something else than income.
NOT_MONEY = _any_of(
    "size of|(?:household|family) size|ages?|aged|edad|idade|âge|alter|leeftijd|età|возраст|歳|"
    "年齢|연령|members|children|earners|persons per|hours|tax|taxes|number of|rooms"
)
AGE = _any_of("ages?|aged|edad|idade|âge|alter\\w*|leeftijd|età|возраст\\w*|年齢|연령")
INCOME_HELD = re.compile(r"aggregate|share of (?:total )?income|income share", re.IGNORECASE)
POPULATION_AXIS = re.compile(r"cumul|\bcum|pop|centile|quantile|lorenz|^[pxf]$", re.IGNORECASE)
UNIT = re.compile(r"\(?(?:dollars?|euros?|per ?cent|estimate|value|[%$€£¥円])\)?", re.IGNORECASE)
# Beside brackets, these hold money and not people.
AMOUNT = re.compile(
    r"aggregate|share of (?:total )?income|income share|amount|total income|^income$|betrag|"
    r"montant|importe|ammontare|金額|금액",
    re.IGNORECASE,
)


@lru_cache(10_000)
def measures_in(text: str) -> tuple[str, ...]:
    """List the kinds of number in `MEASURES` that a text mentions."""
    return tuple(kind for kind, words in MEASURES.items() if words.search(text))
