import numpy as np
import pandas as pd
import pytest
import xarray as xr

from pymc_fssm import DataError, LorenzData
from pymc_fssm.data.calendar import make_calendar, show

SHARES, CUMULATIVE = [5.0, 10, 15, 25, 45], [0.05, 0.15, 0.3, 0.55]


def table(*rows, index=(1983, 1984)):
    return pd.DataFrame(rows, index[: len(rows)], ["Q1", "Q2", "Q3", "Q4", "Q5"], dtype=float)


@pytest.mark.parametrize(
    "data",
    [
        lambda: LorenzData.from_shares(SHARES),
        lambda: LorenzData.from_shares([np.divide(SHARES, 100.2)], population=[7] * 5),
        lambda: LorenzData.from_shares(
            xr.DataArray(np.transpose([SHARES]), dims=("group", "time"))
        ),
        lambda: LorenzData.from_shares([[5, 10, np.nan, 25, 45]]),
        lambda: LorenzData.from_means([np.multiply(SHARES, 321)]),
        lambda: LorenzData.from_cumulative([CUMULATIVE]),
        lambda: LorenzData.from_cumulative([[0, 5, 15, 30, 55, 100]]),
        lambda: LorenzData.from_cumulative([[*CUMULATIVE, 1]], [20, 40, 60, 80, 100]),
    ],
)
def test_every_form_gives_the_same_points(data):
    np.testing.assert_allclose(data().cumulative, [CUMULATIVE])
    np.testing.assert_allclose(data().x, [0.2, 0.4, 0.6, 0.8])


def test_unequal_groups_and_mean_income():
    data = LorenzData.from_means([[10, 30, 100]], [50, 40, 10])
    np.testing.assert_allclose(
        [*data.cumulative[0], *data.x, *data.mean_income], [5 / 27, 17 / 27, 0.5, 0.9, 27]
    )


@pytest.mark.parametrize(
    ("bad", "message"),
    [
        (
            table(SHARES, [5, 10, 15, 26.2, 0]),
            r'1984: the 5 shares sum to 56.2, not 100 .*"Q5" is 0',
        ),
        (table(SHARES, [16, -1, 15, 25, 45]), r'1984, group "Q2": .*negative'),
        (table(SHARES, [5, np.inf, 15, 25, 45]), r'1984, group "Q2": .*infinite'),
        (table(SHARES, SHARES[::-1]), "1984.*poorest first"),
        (table(SHARES, SHARES, index=(1984, 1984)), "1984 appears twice"),
        (table(SHARES, SHARES, index=(1984, 1983)), "1983 comes after 1984"),
        (table(SHARES, SHARES, index=(2023, 20024)), "between 2023 and 20024"),
        (table(SHARES).iloc[:, :4], "sum to 55"),
        (pd.DataFrame([["a", 1]]), "not a number"),
    ],
)
def test_bad_tables_are_refused_by_place(bad, message):
    with pytest.raises(DataError, match=message):
        LorenzData.from_shares(bad)


def test_negative_wealth_can_be_merged_away():
    data = LorenzData.from_shares([[-1, 3, 8, 20, 70]], merge_bottom=2)
    np.testing.assert_allclose([data.x, data.cumulative[0]], [[0.4, 0.6, 0.8], [0.02, 0.1, 0.3]])


def test_a_slight_dent_is_kept_and_reported_and_the_input_untouched():
    given = table(SHARES, [10.1, 9.9, 15, 20, 45])
    before = given.copy()
    with pytest.warns(UserWarning, match="Not convex.*1984"):
        assert LorenzData.from_shares(given).cumulative[1, 0] == pytest.approx(0.101)
    pd.testing.assert_frame_equal(given, before)


@pytest.mark.parametrize(
    ("given", "filled", "following", "per_year"),
    [
        ([1990, 1993, 1994], "1990 1991 1992 1993 1994", "1995", 1),
        ([1990, 1995, 2005], "1990 1995 2000 2005", "2010", None),
        (["1997/98", "1999/00"], "1997/98 1998/99 1999/00", "2000/01", 1),
        (["2010-11", "2011-12"], "2010-11 2011-12", "2012-13", 1),
        (["2010-11", "2011-01"], "2010-11 2010-12 2011-01", "2011-02", 12),
        (["1989:Q3", "1989:Q4"], "1989:Q3 1989:Q4", "1990:Q1", 4),
        ([200011, 200101], "200011 200012 200101", "200102", 12),
        (["Nov-2000", "Dec-2000"], "Nov-2000 Dec-2000", "Jan-2001", 12),
        (pd.to_datetime(["2020-03-31", "2020-06-30"]), "2020-03-31 2020-06-30", "2020-09-30", 4),
    ],
)
def test_calendars(given, filled, following, per_year):
    calendar = make_calendar(list(given))
    assert " ".join(map(show, calendar.labels)) == filled
    assert (show(calendar.following(1)[0]), calendar.per_year) == (following, per_year)


def test_a_masked_figure_beside_the_table_is_missing():
    means = np.ma.masked_equal([30_000.0, 999_999], 999_999)
    data = LorenzData.from_shares([[7, 12, 17, 23, 41]] * 2, mean=means)
    np.testing.assert_array_equal(data.mean_income, [30_000, np.nan])
