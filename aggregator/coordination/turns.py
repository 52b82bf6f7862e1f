"""Algorithm 1 among homes that keep their models to themselves, and answer prices with power profiles.

On top of its tariff a home pays `slope` for each kW by which the average home is above its level. Homes take
turns in groups. A group of m out of n homes is sent that price, and the weight `slope * m / n` on leaving
its last profiles. For m = 1 the answer is the paper's best response. For a larger group the weight covers
the case that all of it moves the same way, so a turn cannot raise the fleet's cost.

The level is the mean before steering, so that the added price does not drive use out of the steered hours.
"""

from collections import Counter
from collections.abc import Awaitable, Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from drivers.series import Array

GROUPS = 8
ATTEMPTS = 2
SETTLED_SHARE = 0.02  # of the unsteered peak: a sweep that moves no slot by more is the last


@dataclass(frozen=True, slots=True)
class Question:
    """`targets_kw` names the homes that are asked."""

    price_per_kwh: Array
    weight: float
    targets_kw: Mapping[str, Array]
    apply: bool = False


Ask = Callable[[Question], Awaitable[dict[str, Array]]]
"""Returns the profiles of the homes that answered in time."""


@dataclass(frozen=True, slots=True)
class Agreement:
    """Both totals are of the homes that answered at first. One not in `agreed` counts as unsteered."""

    unsteered_total_kw: Array
    agreed_total_kw: Array
    agreed: dict[str, Array]
    sweeps: int
    converged: bool


async def negotiate(
    ask: Ask, homes: Sequence[str], slots: int, slope: float, most_sweeps: int, *, apply: bool
) -> Agreement:
    """No home changes what it does before the last question, and only then with `apply`."""
    nothing = np.zeros(slots)
    unsteered_kw = await insist(ask, Question(nothing, 0.0, dict.fromkeys(homes, nothing)))
    if not unsteered_kw:
        return Agreement(nothing, nothing, {}, 0, False)
    profiles_kw, count = dict(unsteered_kw), len(unsteered_kw)
    total_kw = sum(profiles_kw.values(), nothing)
    level_kw, tolerance_kw = total_kw.mean(), SETTLED_SHARE * np.abs(total_kw).max()
    playing = [home for home in homes if home in profiles_kw]
    misses: Counter[str] = Counter()

    def question(group: Sequence[str], movers: int, apply: bool = False) -> Question:
        price_per_kwh = slope * (total_kw - level_kw) / count
        return Question(
            price_per_kwh, slope * movers / count, {home: profiles_kw[home] for home in group}, apply
        )

    sweeps, converged = 0, False
    while playing and not converged and sweeps < most_sweeps:
        before_kw = total_kw
        for group in (playing[first::GROUPS] for first in range(min(GROUPS, len(playing)))):
            answers_kw = await ask(question(group, len(group)))
            for home in group:
                misses[home] = 0 if home in answers_kw else misses[home] + 1
                # A home that is out of reach will follow its tariff alone, and the others make up for it.
                silent_kw = unsteered_kw[home] if misses[home] >= ATTEMPTS else profiles_kw[home]
                profile_kw = answers_kw.get(home, silent_kw)
                total_kw, profiles_kw[home] = total_kw + profile_kw - profiles_kw[home], profile_kw
        playing = [home for home in playing if misses[home] < ATTEMPTS]
        sweeps += 1
        all_heard = bool(playing) and not any(misses[home] for home in playing)
        converged = all_heard and bool(np.abs(total_kw - before_kw).max() <= tolerance_kw)

    # From here on all homes re-plan at once and unasked, so each gets the weight of a group of all.
    agreed_kw = await insist(ask, question(playing, count, apply))
    agreed_total_kw = sum((unsteered_kw | agreed_kw).values(), nothing)
    return Agreement(sum(unsteered_kw.values(), nothing), agreed_total_kw, agreed_kw, sweeps, converged)


async def insist(ask: Ask, question: Question) -> dict[str, Array]:
    """Asks the homes that do not answer once more."""
    answers_kw: dict[str, Array] = {}
    for _ in range(ATTEMPTS):
        if missing := {home: kw for home, kw in question.targets_kw.items() if home not in answers_kw}:
            answers_kw |= await ask(
                Question(question.price_per_kwh, question.weight, missing, question.apply)
            )
    return answers_kw
