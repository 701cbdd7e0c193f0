import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gmmformula.errors import GMMError
from gmmformula.tables import column_format, fixed, general


@pytest.mark.parametrize(
    ("value", "text"),
    [
        (0.1, "0.100"),
        (-0.0004, "0.000"),
        (-0.0, "0.000"),
        (np.float32(-1.5), "-1.500"),
        (7, "7.000"),
        (12345678.9, "12345678.900"),
        (-1.2346e15, "-1.235e+15"),
        (math.nan, ""),
        (-math.inf, "-inf"),
    ],
)
def test_fixed(value, text):
    assert fixed(value, 3) == text


def test_a_small_coefficient_keeps_two_digits():
    shown = [fixed(value, 3, keep_small=True) for value in (1e-9, -0.0004, 0.004, 0)]
    assert shown == ["1.0e-09", "-0.00040", "0.004", "0.000"]


@pytest.mark.parametrize(
    ("value", "text"),
    [
        (0.123456789, "0.1234568"),
        (-0.00928621, "-0.0092862"),
        (3.8955171, "3.895517"),
        (0.1, "0.1"),
        (100, "100"),
        (9.99999999, "10"),
        (1234560.2, "1234560"),
        (9999999.7, "1.00e+07"),
        (12345678.9, "1.23e+07"),
        (1e-9, "1.00e-09"),
        (-0.0, "0"),
        (math.nan, ""),
        (math.inf, "inf"),
    ],
)
def test_general(value, text):
    assert general(value) == text


@settings(derandomize=True, deadline=None)
@given(st.floats(1e-99, 1e98), st.sampled_from([-1, 1]), st.integers(9, 14))
def test_general_is_short_and_keeps_three_digits(size, sign, width):
    text = general(sign * size, width)
    assert len(text) <= width + 1
    assert float(text) == pytest.approx(sign * size, rel=5e-3, abs=0)


@pytest.mark.parametrize("count", [-1, 2.5, "3"])
@pytest.mark.parametrize("format_", [fixed, general])
def test_bad_digit_counts_are_refused(format_, count):
    with pytest.raises(GMMError, match="whole number"):
        format_(1.0, count)


@pytest.mark.parametrize(
    ("values", "texts"),
    [
        ([3.871612, -0.009572, 0], ["3.8716120", "-0.0095720", "0.0000000"]),
        ([1234.5678, 12.5], ["1234.5678", "12.5000"]),
        ([1234.5678, 0.0123456], ["1234.567800", "0.012346"]),
        ([0.5, 1e-9], ["0.5000000", "1.000e-09"]),
        ([12345678.9, 1e-9, 0.25], ["1.235e+07", "1.000e-09", "0.2500000"]),
        ([1234567.8, 0.05], ["1234567.8", "5.00e-02"]),
        ([math.nan, -math.inf], ["", "-inf"]),
    ],
)
def test_a_column_shares_its_decimals(values, texts):
    assert list(map(column_format(values), values)) == texts


@settings(derandomize=True, deadline=None)
@given(
    st.lists(
        st.builds(
            lambda sign, power: sign * 10**power, st.sampled_from([-1, 1]), st.floats(-12, 12)
        )
    )
)
def test_a_column_is_narrow_and_keeps_three_digits_of_each_entry(values):
    texts = list(map(column_format(values), values))
    assert list(map(float, texts)) == pytest.approx(values, rel=5e-3, abs=0)
    assert all(len(text) <= 13 for text in texts)
    assert len({len(text.partition(".")[2]) for text in texts if "e" not in text}) <= 1
