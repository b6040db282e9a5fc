"""Dates and decimal years get the calendar that they mean."""

import pandas as pd
import pytest

from pymc_fssm.data.calendar import make_calendar, show


def dates(text):
    return list(pd.to_datetime(text.split()))


# The labels, the periods a year, their positions, and the label that follows.
CALENDARS = {
    "fieldwork": (dates("2010-06-15 2011-07-02 2013-05-28"), 1, [0, 1, 3], "2014-06-15"),
    "fieldwork by month": (dates("2010-06 2011-07 2012-05"), 1, [0, 1, 2], "2013-06-01"),
    "fieldwork at new year": (
        dates("2010-12-20 2012-01-10 2012-12-05"),
        1,
        [0, 1, 2],
        "2013-12-20",
    ),
    "last working days": (dates("2010-01-29 2010-02-26 2010-04-30"), 12, [0, 1, 3], "2010-05-31"),
    "quarters' first working days": (
        dates("2010-07-01 2010-10-01 2011-01-03"),
        4,
        [0, 1, 2],
        "2011-04-01",
    ),
    "decimal years": ([2010.45, 2011.5, 2013.41], 1, [0, 1, 3], "2014.45"),
    "months as decimals": ([2010.08, 2010.17, 2010.25, 2010.42], 12, [0, 1, 2, 4], "2010.4967"),
    "exact quarters": ([2010.0, 2010.25, 2010.75], 4, [0, 1, 3], "2011.0"),
    "every four weeks": (dates("2010-01-01 2010-01-29 2010-02-26"), None, [0, 1, 2], "2010-03-26"),
    "working days": (dates("2010-01-07 2010-01-08 2010-01-11"), None, [0, 1, 4], "2010-01-12"),
}


@pytest.mark.parametrize(
    ("labels", "per_year", "positions", "following"), CALENDARS.values(), ids=CALENDARS
)
def test_labels_get_their_calendar(labels, per_year, positions, following):
    calendar = make_calendar(labels)
    assert calendar.per_year == per_year
    assert calendar.positions.tolist() == positions
    assert show(calendar.following(1)[0]) == following
    assert make_calendar(calendar.labels).labels == calendar.labels
