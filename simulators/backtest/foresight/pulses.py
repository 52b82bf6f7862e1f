"""Turns a planned mean into what a device with a least output, and run and rest times, can do."""

import math

from controller.site import Load
from simulators.backtest.foresight.program import SLOT_H

CATCH_UP_H = 0.25


class Pulses:
    """Keeps the delivered total near the planned one. Outputs are in the store's own unit per hour."""

    def __init__(self, plate: Load | None) -> None:
        self.run_slots, self.rest_slots = (
            max(math.ceil(minutes / 60 / SLOT_H - 1e-9), 1)
            for minutes in ((plate.min_run_minutes, plate.min_rest_minutes) if plate else (10.0, 10.0))
        )
        self.running = False
        self.owed = 0.0
        self._unchanged_slots = self.rest_slots

    def output(
        self, planned: float, least: float, most: float, needed: float = 0.0, full: bool = False
    ) -> float:
        """`needed` is the least that keeps the store within its bounds, and `full` that there is no room."""
        if self._unchanged_slots < (self.run_slots if self.running else self.rest_slots):
            run = self.running
        elif needed > 0 or full:
            run = needed > 0
        else:
            slots = 1 if self.running else self.run_slots
            due = self.owed + planned * slots * SLOT_H
            run = due > least * slots * SLOT_H / 2 and (self.running or planned > 1e-6 * most)
        self._unchanged_slots = self._unchanged_slots + 1 if run == self.running else 1
        self.running = run
        self.owed += planned * SLOT_H
        wanted = planned + (self.owed - planned * SLOT_H) / CATCH_UP_H
        return min(max(wanted, needed, least), most) if run else 0.0
