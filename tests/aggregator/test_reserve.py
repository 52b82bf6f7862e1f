import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from aggregator.reserve import capped_release, margins_k, select_full, select_partial, staggered_release
from controller.messages import Rank

RANKS = [Rank(above_low_k=0.5, below_high_k=2.5), None, Rank(above_low_k=2, below_high_k=1)]


def test_full_takes_all_that_is_known_to_be_there():
    assert select_full([2, 0, -1, np.nan]) == approx([2, 0, 0, 0])


def test_partial_cuts_the_warmest_home_first_and_raises_the_coolest():
    assert select_partial([2, 2, 2], margins_k(RANKS, "reduce"), 3) == approx([1, 0, 2])
    assert select_partial([2, 2, 2], margins_k(RANKS, "increase"), 3) == approx([2, 0, 1])


def test_a_home_without_a_rank_is_asked_last():
    assert select_partial([2, 2, 2], margins_k(RANKS, "limit"), 4.5) == approx([2, 0.5, 2])


def test_an_on_off_unit_gives_all_or_nothing():
    assert select_partial([2, 2, 2], [1, 2, 3], 3, on_off=True) == approx([0, 2, 2])
    assert select_partial([2, 2, 2], [1, 2, 3], 2, on_off=True) == approx([0, 0, 2])


@given(st.lists(st.tuples(st.floats(0, 9), st.floats(-3, 3)), max_size=12), st.floats(0, 60))
def test_partial_meets_the_request_as_far_as_the_homes_can(homes, request_kw):
    available_kw, margin_k = np.array(homes).reshape(-1, 2).T
    shares_kw = select_partial(available_kw, margin_k, request_kw)
    assert shares_kw.sum() == approx(min(request_kw, available_kw.sum()), abs=1e-6)
    assert np.all((shares_kw >= 0) & (shares_kw <= available_kw))


def test_release_frees_unranked_then_cold_homes_at_an_even_rate_of_power():
    assert staggered_release([2, 1, 3, 0], [0.5, np.nan, 2, 3], 600) == approx([100, 0, 300, 0])


def test_release_of_no_power_waits_for_nothing():
    assert staggered_release([0, 0], [1, 2], 600) == approx([0, 0])
    assert len(staggered_release([], [], 600)) == 0


def test_capped_release_holds_the_warmest_homes_until_the_rest_fit():
    assert list(capped_release([2, 2, 2, 0], [1, 3, 2, 4], 3)) == [False, True, True, False]
    assert not capped_release([2, 2, 2, 0], [1, 3, 2, 4], 6).any()
