"""Samples are packed into a table, and come out of it as the arrays that a stream takes."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from rtident.payloads.sample import Reading, Sample
from rtident.service.log.columns import as_dicts, pack
from rtident.service.workers.unpack import unpack

VALUES = st.none() | st.floats(allow_nan=False, allow_infinity=False)


@st.composite
def samples(draw):
    inputs = draw(st.integers(0, 3))
    u, u_next = (tuple(draw(VALUES) for _ in range(inputs)) for _ in range(2))
    return Sample(draw(VALUES), u, draw(VALUES), u_next * draw(st.booleans()), draw(VALUES))


@given(st.lists(samples(), min_size=1, max_size=5), st.integers(0, 4))
def test_every_value_comes_back_in_its_place(given_samples, inputs):
    def padded(values):
        return (values + (None,) * inputs)[:inputs]

    entry = pack(Reading("stream", given_samples), 5.0)
    both = given_samples * 2
    columns = unpack([entry, entry], all_arrivals=True).rows(0, len(both), inputs)
    rows = [(each.y, *padded(each.u), *padded(each.u_next)) for each in both]
    assert_array_equal(columns.signals, np.array(rows, float))
    assert columns.input_counts == [len(each.u) for each in both]
    assert columns.arrivals.tolist() == [5.0] * len(both)
    for found, wanted in (
        (columns.times, [each.t for each in both]),
        (columns.setpoints, [each.sp for each in both]),
    ):
        assert_array_equal(np.nan if found is None else found, np.array(wanted, float))


def test_a_column_that_no_sample_needs_takes_no_room():
    entry = pack(Reading("stream", [Sample(1.0, (2.0,)), Sample(3.0, (4.0,))]), 0.0)
    assert len(entry.table) == 4 * 8 and np.isnan(unpack([entry]).arrivals).all()
    assert as_dicts(entry) == [{"y": 1.0, "u": [2.0]}, {"y": 3.0, "u": [4.0]}]
