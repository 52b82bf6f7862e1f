"""Carries a solution over to the steps of the next plan, block by block."""

from dataclasses import dataclass

import numpy as np

from controller.planner.program import Index, Labels, Nature, Program
from drivers.series import HOUR, Array


@dataclass(frozen=True, slots=True)
class Iterate:
    """Where the solver stands, unscaled."""

    x: Array
    bound_duals: Array
    row_duals: Array


def shift(old: Program, iterate: Iterate, new: Program) -> Iterate:
    if new.variable_labels is old.variable_labels:
        return iterate
    before, after = old.horizon, new.horizon
    # The old step that each new one ends in. Past the old end, the same time a day earlier is the best guess.
    ends = np.where(after.ends > before.end, after.ends - 24 * HOUR, after.ends)
    source = (before.edges.searchsorted(ends - 0.5) - 1).clip(0, len(before) - 1)
    short_of_end = ((before.ends[source] - ends) / (before.hours[source] * HOUR)).clip(0, 1)
    dual_factor = np.stack([after.hours / before.hours[source], short_of_end < 1e-3, np.ones(len(after))])

    def carry_duals(was: Labels, duals: Array, now: Labels) -> Array:
        table, block = _tabulate(was, duals, len(before), now)
        carried: Array = table[block, source[now.step] + 1] * dual_factor[now.nature, now.step]
        return carried

    labels = new.variable_labels
    table, block = _tabulate(old.variable_labels, iterate.x, len(before), labels)
    at_end, at_start = table[block, source[labels.step] + 1], table[block, source[labels.step]]
    x = at_end + (labels.nature == Nature.LEVEL) * short_of_end[labels.step] * (at_start - at_end)
    # Contents count from the plan's start, so what the old plan had added by now comes off.
    first = before.step_at(after.now)
    passed = min((after.now - before.edges[first]) / (before.hours[first] * HOUR), 1.0)
    x -= new.fading * ((1 - passed) * table[block, first] + passed * table[block, first + 1])
    return Iterate(
        x,
        carry_duals(old.variable_labels, iterate.bound_duals, labels),
        carry_duals(old.row_labels, iterate.row_duals, new.row_labels),
    )


def _tabulate(was: Labels, values: Array, step_count: int, now: Labels) -> tuple[Array, Index]:
    """The values by block and edge, and each new entry's block there. Unknown blocks get a row of zeros."""
    table = np.zeros((len(was.names) + 1, step_count + 1))
    table[was.block, was.step + 1] = values
    if was.names == now.names:
        return table, now.block
    place = {name: number for number, name in enumerate(was.names)}
    return table, np.array([place.get(name, -1) for name in now.names])[now.block]
