"""The prices that are known, and estimates for the rest of the horizon."""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Iterable
from dataclasses import dataclass, replace
from operator import attrgetter
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

from controller.outlook import PriceOutlook
from drivers.localtime import wall_times
from drivers.series import DAY, HOUR, Array, PriceSlot

DEFAULT_PER_KWH = (0.25, 0.05)
"""Import and export before any price is known. Being flat, they make the plan just save energy."""

MOST_SLOTS = 40_000
"""Over a year of quarter hours. Beyond it the furthest go, so that no sender can fill the memory."""

_QUARTER = 900.0
_QUARTERS = int(DAY / _QUARTER)
_LOOK_BACK_S = 21 * DAY
_SHAPE_MEMORY_S = 10 * DAY
_OTHER_KIND_WEIGHT = 0.15  # of a weekend for a working day, and the reverse
_LEVEL_SHARE, _LEVEL_FADE_S = 0.5, 3 * DAY
_LAST_FADE_S = 6 * HOUR
_START, _END = attrgetter("start"), attrgetter("end")


@dataclass(frozen=True, slots=True)
class _Curve:
    """Known and estimated prices over whole days, as integrals up to each knot."""

    knots: Array
    imports: Array
    exports: Array
    changes: Array
    gaps: list[tuple[float, float]]


class PriceBook:
    def __init__(self, zone: ZoneInfo) -> None:
        self._zone = zone
        self._slots: list[PriceSlot] = []  # ascending, never overlapping
        self._curves: dict[tuple[float, float], _Curve] = {}

    def update(self, slots: Iterable[PriceSlot]) -> bool:
        """Each slot replaces what it overlaps. True when any price is new or different."""
        changed = False
        for slot in slots:
            values = (slot.start, slot.end, slot.import_per_kwh, slot.export_per_kwh)
            if slot.end <= slot.start or not math.isfinite(sum(values)):
                continue
            span = self._overlapping(slot.start, slot.end)
            old = self._slots[span]
            if _says_the_same(old, slot):
                continue
            before = [replace(old[0], end=slot.start)] if old and old[0].start < slot.start else []
            after = [replace(old[-1], start=slot.end)] if old and old[-1].end > slot.end else []
            self._slots[span] = [*before, slot, *after]
            self._curves.clear()
            changed = True
        del self._slots[MOST_SLOTS:]
        return changed

    def slots(self, start: float, end: float) -> list[PriceSlot]:
        """The known slots that overlap the span, whole and in order."""
        return self._slots[self._overlapping(start, end)]

    def forget(self, before: float) -> None:
        """The last known week stays however old it is: through a long outage it is all there is to go by."""
        if self._slots:
            before = min(before, self._slots[-1].end - 7 * DAY)
        if count := bisect_right(self._slots, before, key=_END):
            del self._slots[:count]
            self._curves.clear()

    def boundaries(self, start: float, end: float) -> Array:
        """The times strictly inside at which a known price changes, or known prices begin or end."""
        changes = self._curve(start, end).changes
        return changes[changes.searchsorted(start, "right") : changes.searchsorted(end)].copy()

    def outlook(self, edges: Array) -> PriceOutlook:
        now = float(edges[0])
        curve = self._curve(now, float(edges[-1]))
        totals = np.array([np.interp(edges, curve.knots, part) for part in (curve.imports, curve.exports)])
        # Rounding makes equal prices come out equal, whatever the integrals have lost.
        means = ((totals[:, 1:] - totals[:, :-1]) / (edges[1:] - edges[:-1])).round(9)
        known_until = next(max(start, now) for start, end in curve.gaps if end > now)
        return PriceOutlook(means[0], means[1], known_until)

    def _overlapping(self, start: float, end: float) -> slice:
        return slice(bisect_right(self._slots, start, key=_END), bisect_left(self._slots, end, key=_START))

    def _curve(self, start: float, end: float) -> _Curve:
        days = start // DAY * DAY, (end // DAY + 1) * DAY
        if days not in self._curves:
            if len(self._curves) >= 4:
                self._curves.clear()
            self._curves[days] = self._draw(*days)
        return self._curves[days]

    def _draw(self, start: float, end: float) -> _Curve:
        known = _as_rows(self.slots(start, end))
        knots = np.union1d(np.arange(start, end + 1, _QUARTER), known[:2].clip(start, end))
        middles = (knots[1:] + knots[:-1]) / 2
        prices = _look_up(known, middles)
        unknown = np.isnan(prices[0])
        differs = (prices[:, 1:] != prices[:, :-1]).any(axis=0) & ~(unknown[1:] & unknown[:-1])
        if unknown.any():
            prices[:, unknown] = self._estimate(middles[unknown], end)
        totals = np.pad(np.cumsum(prices * np.diff(knots), axis=1), ((0, 0), (1, 0)))

        gaps, reached = [], -math.inf
        for slot in self.slots(start, math.inf):
            if slot.start > reached:
                gaps.append((reached, slot.start))
            reached = slot.end
        return _Curve(knots, totals[0], totals[1], knots[1:-1][differs], [*gaps, (reached, math.inf)])

    def _estimate(self, times: Array, end: float) -> Array:
        """The same time on past days of the kind, moved by how unusual the last day and last price were."""
        if not self._slots:
            return np.array(DEFAULT_PER_KWH)[:, None]
        latest = self._slots[max(bisect_left(self._slots, end, key=_START) - 1, 0)]
        until = min(latest.end, max(end, latest.start + DAY))
        past = (np.arange(-_LOOK_BACK_S / _QUARTER, 0) + math.ceil(until / _QUARTER) + 0.5) * _QUARTER
        prices = _look_up(_as_rows(self.slots(past[0], until)), past)
        known = ~np.isnan(prices[0])
        if not known.any():
            return np.array([[latest.import_per_kwh], [latest.export_per_kwh]])
        cells = self._cells(past)[known]
        past, prices = past[known], prices[:, known]

        weights = np.exp((past - until) / _SHAPE_MEMORY_S)
        counts, *sums = (_sum_by_cell(cells, weights * values) for values in (1.0, *prices))
        overall = np.average(prices, axis=1, weights=weights)[:, None]
        usual = np.where(counts > 0, np.array(sums) / np.maximum(counts, 1e-12), overall)

        residuals = prices - usual[:, cells]
        level = _LEVEL_SHARE * residuals[:, past > past[-1] - DAY].mean(axis=1, keepdims=True)
        last = np.maximum(past.searchsorted(times) - 1, 0)
        estimate = (
            usual[:, self._cells(times)]
            + level * np.exp(-np.abs(times - past[-1]) / _LEVEL_FADE_S)
            + (residuals[:, last] - level) * np.exp(-np.abs(times - past[last]) / _LAST_FADE_S)
        )
        # Never outside what has been seen: a bargain that is only a sum of parts is not to be counted on.
        return np.asarray(estimate.clip(prices.min(axis=1)[:, None], prices.max(axis=1)[:, None]))

    def _cells(self, times: Array) -> NDArray[np.int64]:
        """The quarter of the local day, counted on from 96 at weekends."""
        days, quarters = np.divmod((wall_times(self._zone, times) // _QUARTER).astype(np.int64), _QUARTERS)
        return np.asarray(quarters + _QUARTERS * ((days + 3) % 7 >= 5))


def _sum_by_cell(cells: NDArray[np.int64], values: Array) -> Array:
    sums = np.bincount(cells, values, 2 * _QUARTERS).astype(float)
    return np.asarray(sums + _OTHER_KIND_WEIGHT * np.roll(sums, _QUARTERS))


def _says_the_same(old: list[PriceSlot], new: PriceSlot) -> bool:
    reached = new.start
    for slot in old:
        if slot.start > reached or slot.import_per_kwh != new.import_per_kwh:
            return False
        if slot.export_per_kwh != new.export_per_kwh:
            return False
        reached = slot.end
    return reached >= new.end


def _as_rows(slots: list[PriceSlot]) -> Array:
    values = [(slot.start, slot.end, slot.import_per_kwh, slot.export_per_kwh) for slot in slots]
    return np.array(values, dtype=float).reshape(-1, 4).T


def _look_up(rows: Array, times: Array) -> Array:
    """Import and export prices at `times`; NaN where no slot holds."""
    if not rows.size:
        return np.full((2, len(times)), np.nan)
    index = np.minimum(rows[1].searchsorted(times, "right"), rows.shape[1] - 1)
    return np.where((rows[0, index] <= times) & (times < rows[1, index]), rows[2:, index], np.nan)
