import numpy as np
import pytest

import pymc_fssm as fs


def brackets(count, periods=1):
    return fs.LorenzData.from_brackets(np.ones((periods, count)), np.arange(1.0, count))


def thresholds(count):
    places = (np.arange(count) + 0.37) / count
    return fs.LorenzData.from_quantiles([100 * places], places)


def shares(groups):
    x = np.arange(1, groups) / groups
    return fs.LorenzData.from_cumulative([x**2], x)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: brackets(2502), "2,501 amounts.*limit is 2,500 a period"),
        (lambda: thresholds(2501), "2,501 amounts.*limit is 2,500 a period"),
        (lambda: brackets(1300).join(thresholds(1300)), "2,599 amounts"),
        (lambda: brackets(1001, 1001), "By 1000 .* 1,000,000 amounts"),
        (lambda: shares(601).join(shares(600)), "1,199 different points.*1,000"),
    ],
)
def test_a_table_past_a_limit_is_refused(make, message):
    with pytest.raises(fs.DataError, match=message):
        make()


def test_amounts_at_one_place_count_once():
    table = thresholds(1300)
    assert table.join(table).amounts.income.shape == (1, 2600)
