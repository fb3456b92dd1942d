"""Which estimate stands when a new fit comes, and when that is an event."""

from dataclasses import replace

import pytest

from rtident.online.plant.memory import EstimateMemory
from rtident.plant.trust.estimate import unknown
from tests.plant.test_trust import described

LATER = 500  # the first sample of a fit that lacks the first estimate's


def fitted(estimate, start=0):
    return replace(estimate, start=start, end=start + 6000, swing=1.0)


def remembering(estimate):
    memory = EstimateMemory()
    memory.take(fitted(estimate), 1.0, 0)
    return memory


def stands(new, start, moved, old=None):
    memory, new = remembering(old or described()), fitted(new, start)
    memory.take(new, moved, start)
    return memory.current is new


POOR = [unknown("setpoint"), unknown("tied"), unknown("weak"), described(0.3)]


@pytest.mark.parametrize("new", POOR)
def test_a_fit_on_more_data_withdraws_trust_even_if_nothing_has_moved(new):
    assert stands(new, start=0, moved=0.0)


@pytest.mark.parametrize("new", POOR)
def test_a_poor_fit_on_other_data_leaves_a_good_estimate(new):
    assert not stands(new, LATER, moved=1.0)


@pytest.mark.parametrize(
    "new", [described(reason="friction"), unknown("curved"), described(gain=3, reason="single")]
)
def test_a_misfit_or_another_plant_withdraws_trust_once_the_input_has_moved(new):
    assert stands(new, LATER, moved=0.25)
    assert not stands(new, LATER, moved=0.15)


def test_no_response_to_a_move_leaves_the_numbers_in_doubt():
    memory = remembering(described())
    memory.take(fitted(unknown("silent"), LATER), 1.0, LATER)
    assert (memory.current.reason, memory.current.plant.gain) == ("changing", pytest.approx(2))
    assert stands(unknown("silent"), LATER, 1.0, old=described(0.3))


def test_of_two_good_estimates_that_agree_the_newer_stands_unless_clearly_vaguer():
    assert stands(described(0.025), LATER, 1.0)
    assert not stands(described(0.027), LATER, 1.0)
    assert stands(described(0.05, gain=3), LATER, 0.0)
    assert stands(described(0.1), LATER, 0.0, old=described(0.01, reason="single"))


def test_of_two_rough_estimates_the_sharper_stands():
    assert stands(described(0.2), LATER, 1.0, old=described(0.3))
    assert not stands(described(0.4), LATER, 1.0, old=described(0.3))


def test_rest_does_not_erase_the_reason_for_not_knowing():
    assert not stands(unknown("still"), LATER, 0.0, old=unknown("setpoint"))
    assert stands(unknown("still"), LATER, 0.0, old=unknown("early"))


def test_another_plant_on_later_data_is_a_change_and_on_more_data_a_correction():
    before, after = remembering(described()).take(fitted(described(gain=3), LATER), 1.0, 0)
    assert (before.plant.gain, after.plant.gain) == pytest.approx((2, 3))
    memory = remembering(described())
    assert memory.take(fitted(described(gain=3)), 1.0, 0) is None
    assert memory.take(fitted(described(gain=3), LATER), 1.0, LATER) is None


def test_a_slow_change_adds_up_to_an_event():
    memory = remembering(described())
    gains = (2.1, 2.2, 2.4, 2.45)
    changes = [
        memory.take(fitted(described(gain=g), LATER * i), 1.0, LATER * i)
        for i, g in enumerate(gains, 1)
    ]
    assert [change is not None for change in changes] == [False, False, True, False]


def test_a_first_estimate_that_only_just_passed_is_not_held_against_the_next():
    assert remembering(described(0.1)).take(fitted(described(gain=3), LATER), 1.0, LATER) is None


def test_only_an_estimate_whose_samples_have_left_is_pooled_and_none_that_was_withdrawn():
    memory = remembering(described())
    assert memory.for_pooling(5999) is None
    assert memory.for_pooling(6000) is memory.current
    memory = remembering(described())
    memory.take(fitted(unknown("setpoint")), 1.0, 0)
    assert memory.for_pooling(6000) is None


def test_a_first_estimate_that_only_just_passed_counts_once_another_agrees():
    memory = remembering(described(0.1))
    memory.take(fitted(described(0.1)), 1.0, 0)
    assert memory.take(fitted(described(gain=3), LATER), 1.0, LATER) is not None


def test_the_estimate_to_pool_is_the_last_one_with_its_first_sample():
    memory = remembering(described(0.1))
    longer = replace(fitted(described(0.05)), end=6400)
    memory.take(longer, 1.0, 0)
    memory.take(fitted(described(0.05), LATER), 1.0, LATER)
    assert memory.for_pooling(6400) is longer
