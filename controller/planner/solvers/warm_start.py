"""Carries a solution over to the steps of the next plan, block by block."""

from dataclasses import dataclass

import numpy as np

from controller.planner.program import Labels, Nature, Program
from drivers.series import HOUR, Array


@dataclass(frozen=True, slots=True)
class Iterate:
    """Where the solver stands, unscaled."""

    x: Array
    bound_duals: Array
    row_duals: Array


def shift(old: Program, iterate: Iterate, new: Program) -> Iterate:
    if new.coefficients is old.coefficients:
        return iterate
    before, after = old.horizon, new.horizon
    # The old step that each new one ends in. Past the old end, the same time a day earlier is the best guess.
    ends = after.ends if after.end <= before.end else after.ends - 24 * HOUR * (after.ends > before.end)
    source = before.ends[:-1].searchsorted(ends - 0.5)
    hours = before.hours[source]
    short_of_end = np.minimum(np.maximum((before.ends[source] - ends) / (hours * HOUR), 0.0), 1.0)
    dual_factor = np.ones((len(Nature), len(after)))
    dual_factor[Nature.POWER], dual_factor[Nature.LEVEL] = after.hours / hours, short_of_end < 1e-3

    def carry_duals(was: Labels, duals: Array, now: Labels) -> Array:
        table = _tabulate(was, duals, len(before), now).take(source, axis=1)
        carried: Array = (table * dual_factor.take(now.natures, axis=0)).take(now.place)
        return carried

    labels = new.variable_labels
    at_end = _tabulate(old.variable_labels, iterate.x, len(before), labels)
    gained = at_end.copy()
    gained[:, 1:] -= at_end[:, :-1]
    gained *= (labels.natures == Nature.LEVEL.value)[:, None]
    x = (at_end.take(source, axis=1) - short_of_end * gained.take(source, axis=1)).take(labels.place)
    # Contents count from the plan's start, so what the old plan had added by now comes off.
    first = before.step_at(after.now)
    start, end = before.times[first : first + 2]
    ahead = max((end - after.now) / (end - start), 0.0)
    x -= new.fading * (at_end[:, first] - ahead * gained[:, first])[labels.block]
    return Iterate(
        x,
        carry_duals(old.variable_labels, iterate.bound_duals, labels),
        carry_duals(old.row_labels, iterate.row_duals, new.row_labels),
    )


def _tabulate(was: Labels, values: Array, step_count: int, now: Labels) -> Array:
    """The old values, by new block and old step. Blocks that were not there get zeros."""
    flat = np.zeros((len(was.names) + 1) * step_count)
    flat[was.place] = values
    table = flat.reshape(-1, step_count)
    if was.names == now.names:
        return table[:-1]
    row_of = {name: number for number, name in enumerate(was.names)}
    return table[[row_of.get(name, -1) for name in now.names]]
