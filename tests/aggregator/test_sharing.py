import numpy as np
import pytest
from pytest import approx

from aggregator.sharing import Sharing, call_band

STIFFNESS = {"a": 1.0, "b": 2.0, "c": 4.0}
BASE_KW = np.full(3, 5.0)
CALLED = np.array([0.0, 1.0, 0.0])


def answer(home, signal):
    """The minimum of stiffness / 2 * (x - base)^2 and the signal's cost."""
    pull = STIFFNESS[home] * BASE_KW + signal.weight * signal.target_kw - signal.price_per_kwh
    return pull / (STIFFNESS[home] + signal.weight)


def negotiation(change_kw, penalty=100.0, peak_kw=np.inf):
    band = call_band(3 * BASE_KW, CALLED, change_kw, penalty, peak_kw)
    return Sharing(band, dict.fromkeys(STIFFNESS, BASE_KW), 1.0, 1e-4)


def run(sharing, homes=tuple(STIFFNESS), lost_share=0.0, late=False):
    chance, held = np.random.default_rng(1), None
    for _ in range(300):
        if held:
            sharing.hear(*held)
        for home in homes:
            message = (home, sharing.round, answer(home, sharing.signal(home)))
            if late and home == "b":
                held = message
            elif chance.random() >= lost_share:
                sharing.hear(*message)
        sharing.close_round()
    return [sharing.profile_kw(home)[1] - 5 for home in STIFFNESS]


@pytest.mark.parametrize("trouble", [{}, {"lost_share": 0.3}, {"late": True}])
@pytest.mark.parametrize("sign", [-1, 1])
def test_shares_equalise_marginal_costs(trouble, sign):
    sharing = negotiation(sign * 3.5)
    assert run(sharing, **trouble) == approx(sign * np.array([2, 1, 0.5]), abs=0.01)
    assert sharing.price_per_kwh == approx([0, -sign * 2, 0], abs=0.01)


def test_the_others_make_up_for_a_home_that_never_answers():
    assert run(negotiation(-3), homes=("a", "b")) == approx([-2, -1, 0], abs=0.01)


def test_no_home_gives_what_costs_more_than_the_penalty():
    assert run(negotiation(-3.5, penalty=1.0)) == approx([-1, -0.5, -0.25], abs=0.01)


def test_the_peak_is_capped_around_the_call():
    sharing = negotiation(-3.5, peak_kw=14)
    run(sharing)
    assert sharing.total_kw == approx([14, 11.5, 14], abs=0.01)


def test_strangers_old_rounds_and_broken_profiles_are_refused():
    sharing = negotiation(-1)
    assert sharing.hear("a", 1, BASE_KW)
    refused = [("z", 1, BASE_KW), ("a", 1, BASE_KW), ("b", 2, BASE_KW), ("b", 1, BASE_KW[:2])]
    assert not any(sharing.hear(*message) for message in [*refused, ("b", 1, BASE_KW * np.nan)])
