"""Tables as people label them, lay them out and ask for them."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import product

from examples.earlier_releases.made_up import QUINTILES, YEARS, Band, Table, bands, figure

LAYOUTS = ("wide", "long", "across")
DECILES = bands(*range(10, 100, 10))
WEALTH = bands(50, 90, 99)


def numbered(pattern: str, first: int = 1, count: int = 5) -> str:
    """Write labels such as "Q1|Q2|Q3|Q4|Q5"."""
    return "|".join(pattern.format(number) for number in range(first, first + count))


FIFTHS = [
    *map(numbered, ["Q{}", "q{}", "{}", "Quintile {}", "quintile_{}", "Group {}", "share{}"]),
    *map(numbered, ["s{}", "V{}", "X{}", "col{}", "QU{}", "Class {}", "inc_q{}", "N{}"]),
    *map(numbered, ["Q{} share", "Q{} (%)", "mean_q{}", "Q{} average", "{}.0", "{:02}", "D{}"]),
    *map(numbered, ["Income group {}", "Population quintile {}"]),
    *(numbered(pattern, first=0) for pattern in ["{}", "Q{}", "x{}", "Unnamed: {}", "share_{}"]),
    numbered("var{}", first=11),
    numbered("{}", first=101),
    numbered("B19082_00{}E"),
    "a|b|c|d|e",
    "I|II|III|IV|V",
    "Lowest|Second|Middle|Fourth|Highest",
    "Lowest fifth|Second fifth|Third fifth|Fourth fifth|Highest fifth",
    "Poorest|Poorer|Middle|Richer|Richest",
    "Poorest|Poor|Average|Rich|Richest",
    "Bottom|Lower middle|Middle|Upper middle|Top",
    "Low|Lower-middle|Middle|Upper-middle|High",
    "very low|low|medium|high|very high",
    "far below average|below average|average|above average|far above average",
    "Bottom 20%|Q2|Q3|Q4|Top 20%",
    "Bottom 20%|Next 20%|Middle 20%|Fourth 20%|Top 20%",
    "Q1 (poorest)|Q2|Q3|Q4|Q5 (richest)",
    "1 (lowest)|2|3|4|5 (highest)",
    "Lowest|2|3|4|Highest",
    "1st|2nd|3rd|4th|5th",
    "first|second|third|fourth|fifth",
    "0-20|20-40|40-60|60-80|80-100",
    "0-20%|21-40%|41-60%|61-80%|81-100%",
    "0-19|20-39|40-59|60-79|80-100",
    "<20%|20-40%|40-60%|60-80%|>80%",
    "0.0-0.2|0.2-0.4|0.4-0.6|0.6-0.8|0.8-1.0",
    "p0p20|p20p40|p40p60|p60p80|p80p100",
    "P20|P40|P60|P80|P100",
    "20|40|60|80|100",
    "20%|40%|60%|80%|100%",
    "0.2|0.4|0.6|0.8|1.0",
    "s20|s40|s60|s80|s100",
    "SI.DST.FRST.20|SI.DST.02ND.20|SI.DST.03RD.20|SI.DST.04TH.20|SI.DST.05TH.20",
    "|".join(
        f"Income share held by {place} 20%"
        for place in ("lowest", "second", "third", "fourth", "highest")
    ),
    "primero|segundo|tercero|cuarto|quinto",
    "первая|вторая|третья|четвертая|пятая",
    "Q1 (under $10000)|Q2 ($10000-$20000)|Q3 ($20000-$30000)|Q4 ($30000-$50000)|Q5 (over $50000)",
]
LABELS: list[tuple[str, Sequence[Band]]] = [
    *((labels, QUINTILES) for labels in FIFTHS),
    ("Q5|Q4|Q3|Q2|Q1", QUINTILES[::-1]),
    ("e|d|c|b|a", QUINTILES[::-1]),
    (numbered("Q{}", count=4), bands(25, 50, 75)),
    (numbered("{}", first=0, count=4), bands(25, 50, 75)),
    *((numbered(pattern, count=10), DECILES) for pattern in ["D{}", "decile{}", "{}"]),
    (numbered("{}", first=0, count=10), DECILES),
    (numbered("V{}", count=20), bands(*range(5, 100, 5))),
    ("low|middle|high", bands(100 / 3, 200 / 3)),
    ("Bottom 40%|Middle 40%|Top 20%", bands(40, 80)),
    ("Bottom 50%|Middle 40%|Top 10%", bands(50, 90)),
    ("Bottom 90%|Top 10%", bands(90)),
    ("Bottom50|Next40|Next9|Top1", WEALTH),
    ("Top1|Next9|Next40|Bottom50", WEALTH[::-1]),
    ("p0p50|p50p90|p90p99|p99p100", WEALTH),
]
CUMULATIVE_ONLY = [
    "0.2|0.4|0.6|0.8",
    "L20|L40|L60|L80",
    "P20|P40|P60|P80",
    "Bottom 20%|Bottom 40%|Bottom 60%|Bottom 80%",
]
# Without --population these may as well be counts of people, other groups, or percentiles.
NEEDING_SIZES: list[tuple[str, Sequence[Band]]] = [
    ("Under 10000|10000-20000|20000-30000|30000-50000|Over 50000", QUINTILES),
    ("<$10k|$10k-$20k|$20k-$30k|$30k-$50k|$50k+", QUINTILES),
    ("Under 25000|25000-55000|55000-100000|Over 100000", WEALTH),
    ("poor|middle class|rich|very rich", WEALTH),
    ("Q1|Q2|Q3|Q4", WEALTH),
    (numbered("P{}"), QUINTILES),
    ("a|b|c|d|e|f", bands(*(100 * k / 6 for k in range(1, 6)))),
]


def rising(start: float, step: float) -> list[str]:
    """Write a figure for each year."""
    return [f"{start + step * t:.10g}" for t in range(len(YEARS))]


def share(low: float, high: float) -> list[str]:
    """Write a further group's percentage for each year."""
    return [figure("percent", (low, high), t) for t in range(len(YEARS))]


def halves(first: str, second: str) -> list[str]:
    """Write a text that changes halfway through the years."""
    return [first] * 3 + [second] * 3


OTHER_FIGURES = [
    *({name: rising(1, 1)} for name in ["id", "ID", "", "Unnamed: 0", "index", "row", "No."]),
    *({name: rising(101, 1)} for name in ["survey_id", "code", "wave", "round"]),
    *({name: rising(52_000, 310)} for name in ["households", "Persons", "N", "population"]),
    *({name: rising(61.5, 0.7)} for name in ["households", "weight", "Employment", "CPI"]),
    *({name: rising(2.5, 0.1)} for name in ["Household size", "unemployment", "Palma", "S80/S20"]),
    *({name: rising(30_000, 0)} for name in ["Mean", "All households", "Average income"]),
    *({name: rising(41_000, 900)} for name in ["Mean", "Median", "Total", "GDP per capita"]),
    *({name: rising(0.339, 0.005)} for name in ["Gini", "Theil"]),
    *({name: rising(0.52, 0.005)} for name in ["Gini", "Market income Gini", "gini_wealth"]),
    {"Gini index": rising(24, 0.5)},
    {"Total": rising(100, 0)},
    {"Total households": rising(120_000, 900)},
    *({name: ["6"] * 6} for name in ["month", "survey month", "region"]),
    {"month": ["March"] * 6},
    {"month": ["3", "3", "6", "4", "9", "3"]},
    *({"quarter": [part] * 6} for part in ["4", "Q4"]),
    {"half": ["1"] * 6},
    {"Bottom 40%": share(0, 40)},
    {"Bottom 50%": share(0, 50)},
    {"Bottom 10%": share(0, 10)},
    {"Middle 60%": share(20, 80)},
    {"Top 20%": share(80, 100)},
    {"Top 10%": share(90, 100)},
    {"Top 5%": share(95, 100), "Top 1%": share(99, 100)},
    {"Bottom 40%": share(0, 40), "Top 10%": share(90, 100)},
    {"P90": rising(56_000, 700)},
    {"P10": rising(11_000, 100), "P50": rising(25_000, 300), "P90": rising(56_000, 700)},
    {"Top 5% threshold": rising(70_000, 900)},
    {"country": ["Norland"] * 6},
    {"country": halves("Swaziland", "Eswatini")},
    {"country": halves("Turkey", "Türkiye"), "iso3": ["TUR"] * 6},
    {"currency": halves("DEM", "EUR")},
    {"welfare": halves("income", "Income")},
    {"president": halves("Adams", "Baker")},
    {"source": halves("HBS", "SILC")},
    {"fieldwork": [f"{year}-06-30" for year in YEARS]},
    {"base year": ["2015"] * 6},
    {"notes": ["", "", "break", "", "", "provisional"]},
    {"comment": [""] * 6},
    {"checked": [""] * 6},
]
TITLES = [
    "Table 3. Shares of income",
    "Income by quintile, 2001 to 2006",
    "Income by decile and quintile",
    "Income by decile group",
    "Households above the poverty threshold",
    "Number of households and their income",
    "Income limits and shares",
]
PERIODS = [
    *([pattern.format(year) for year in YEARS] for pattern in ["FY{}", "{}*", "{} (1)", "{}.0"]),
    *([pattern.format(year) for year in YEARS] for pattern in ["{}-12-31", "31/12/{}", "Mar {}"]),
    [f"{year}/{year - 1999:02}" for year in range(2001, 2007)],
    [str(year) for year in range(1980, 2010, 5)],
    ["1990", "1993", "1994", "1999", "2000", "2010"],
    [str(year) for year in range(1700, 2000, 50)],
    [f"Dec-{year}" for year in range(71, 77)],
    [f"{2001 + t // 4}Q{t % 4 + 1}" for t in range(6)],
    [f"2001-{month:02}" for month in range(1, 7)],
    [str(t) for t in range(6)],
    [str(t) for t in range(1, 7)],
    ["1980", "2020"],
    ["2001"],
    ["2001", "2002"],
]
HEADERS = [
    *(("year", group, "share") for group in ["quintile", "q", "Q", "decile", "percentile", "id"]),
    *(("year", "group", value) for value in ["income", "n", "USD at PPP", "amount"]),
    *((time, "group", "value") for time in ["", "t", "date", "wave", "survey", "release year"]),
]
# These speak of something else than the groups' income, so the user has to say what they head.
ODD_HEADERS = [("year", "group", value) for value in ["mean", "rate", "index", "limit"]]
OPTION_SETS = [
    (),
    ("columns",),
    ("population",),
    ("kind",),
    ("columns", "kind"),
    ("kind", "population"),
    ("columns", "population", "kind"),
]


def _labelled(labels: str, groups: Sequence[Band] = QUINTILES) -> Table:
    return Table(tuple(labels.split("|")), groups)


def _in_each_layout(table: Table, *option_sets: tuple[str, ...]) -> Iterator[Table]:
    for layout, given in product(LAYOUTS, option_sets):
        yield replace(table, layout=layout, given=given)
        if layout == "long":
            yield replace(table, layout=layout, given=(*given, "time", "group", "value"))


def _by_labels() -> Iterator[Table]:
    for (labels, groups), values in product(LABELS, ("percent", "means", "cumulative")):
        yield from _in_each_layout(replace(_labelled(labels, groups), values=values), *OPTION_SETS)
    for labels in CUMULATIVE_ONLY:
        table = replace(_labelled(labels, QUINTILES[:-1]), values="cumulative")
        yield from _in_each_layout(table, *OPTION_SETS)
    with_sizes = [given for given in OPTION_SETS if "population" in given]
    for (labels, groups), values in product(NEEDING_SIZES, ("percent", "means", "cumulative")):
        yield from _in_each_layout(replace(_labelled(labels, groups), values=values), *with_sizes)


def _with_other_figures() -> Iterator[Table]:
    plain = [Table(), _labelled("Lowest|Second|Middle|Fourth|Highest"), _labelled("a|b|c|d|e")]
    for table, figures, side in product(plain, OTHER_FIGURES, ("before", "after")):
        beside = replace(table, **{side: figures})
        yield from _in_each_layout(beside, (), ("columns",), ("population",))
        # Means that have no labels, and miss the table's own mean, may be of unequal groups.
        if table.labels[0] != "a" or not {"Mean", "Total"} & set(figures):
            yield from _in_each_layout(replace(beside, values="means"), (), ("kind",))


def _with_other_words() -> Iterator[Table]:
    plain = [
        Table(),
        _labelled(numbered("{}")),
        _labelled("Lowest|Second|Middle|Fourth|Highest"),
        _labelled("Bottom50|Next40|Next9|Top1", WEALTH),
    ]
    for table, values in product(plain, ("fractions", "means", "small means", "totals")):
        table = replace(table, values=values)
        variants = [replace(table, title=title) for title in TITLES]
        variants += [replace(table, headers=headers) for headers in HEADERS]
        for variant in variants:
            # The means of deciles 1 to 5 are half of a table.
            if not (table.labels[0] == "1" and "decile" in variant.describe()):
                yield from _in_each_layout(variant, (), ("kind",))
        for headers in ODD_HEADERS:
            yield from _in_each_layout(replace(table, headers=headers), ("kind",))
    for periods in PERIODS:
        yield from _in_each_layout(Table(periods=tuple(periods)), (), ("time",))


def _with_other_options() -> Iterator[Table]:
    columns = [
        {"country": ["Norland", "Sudmark"]},
        {"region": ["1", "2", "3"]},
        {"age": ["18-34", "35-64", "65+"]},
        {"size": ["Lowest", "Middle", "Highest"]},
        {"heading": ["gross", "net"]},
    ]
    for series in columns:
        ((name, keys),) = series.items()
        for options in ({"by": name}, {"where": {name: keys[1]}}, {"duplicates": "last"}):
            yield from _in_each_layout(Table(series=series, options=options), (), ("columns",))
    for options in ({"by": "quarter"}, {"where": "quarter=2"}, {"duplicates": "last"}):
        yield Table(series={"quarter": ["1", "2"]}, given=("time",), options=options)
    sizes = {"households": rising(5_000, 30)}
    for options in ({"keep": "households"}, {"merge_bottom": 2}, {"decimal": "."}):
        yield from _in_each_layout(Table(after=sizes, options=options), (), ("columns",))


def _thresholds() -> Iterator[Table]:
    """Yield incomes at percentiles, which must never pass for the means of groups."""
    labelled = product(
        ["P20|P40|P60|P80", "20|40|60|80", "Q1|Q2|Q3|Q4", "Lowest|Second|Third|Fourth"],
        ["", "Upper limits of each fifth"],
    )
    for labels, title in labelled:
        table = replace(_labelled(labels, QUINTILES[:-1]), values="thresholds", title=title)
        yield from _in_each_layout(table, (), ("columns",))
        yield from _in_each_layout(replace(table, options={"kind": "means"}), ())


def ordinary_tables() -> Iterator[Table]:
    """Yield the tables, always the same ones."""
    yield from _by_labels()
    yield from _with_other_figures()
    yield from _with_other_words()
    yield from _with_other_options()
    yield from _thresholds()
