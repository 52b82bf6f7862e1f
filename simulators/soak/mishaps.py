"""The seeded faults of a soak."""

import random

from controller.site import Site
from drivers.series import DAY, HOUR, MINUTE
from simulators.virtual.schedule import BY_HAND, DEVICE_KINDS, STRIKES, Mishap

ENDS_PROCESS = ("kill", "corrupt_database")
LONGEST_S = {"frozen": 12 * HOUR, "full_disk": 8 * HOUR, "kill": HOUR, "restart": HOUR, "clock_jump": HOUR}
USUAL_LONGEST_S = 4 * HOUR


def killing_days(days: float) -> float:
    """One process lives through the rest of the run, so that a leak has time to show."""
    return 0.6 * min(days, 30)


def draw_mishaps(site: Site, days: float, per_day: float, seed: int) -> list[Mishap]:
    """Kinds take turns, kills twice as often as the others, so that even a short run meets every kind."""
    generator = random.Random(seed)
    kinds = [*STRIKES, *DEVICE_KINDS, "kill"]
    mishaps = []
    for number in range(max(round(days * per_day), len(kinds))):
        kind = kinds[number % len(kinds)]
        start_s = DAY * generator.uniform(
            0.02 * days, killing_days(days) if kind in ENDS_PROCESS else 0.95 * days
        )
        longest_s = min(LONGEST_S.get(kind, USUAL_LONGEST_S), days * DAY / 12)
        length_s = generator.uniform(5 * MINUTE, max(longest_s, 10 * MINUTE))
        if kind == "kill" and generator.random() < 0.5:
            length_s = 0.0  # it is back before the devices notice
        commanded = kind in (BY_HAND, "ignored_writes")
        names = (site.controllable() if commanded else None) or list(site.devices)
        mishaps.append(
            Mishap(STRIKES.get(kind) or generator.choice(names), kind, start_s, start_s + length_s)
        )
    return mishaps
