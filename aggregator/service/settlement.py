"""A call's status: delivery against the target by slot, each home's account, and the metrics."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from aggregator import metrics
from aggregator.service.contract import Contract
from aggregator.service.delivery import Delivery, measure
from aggregator.service.requests import Order
from aggregator.service.slots import SLOT_S, cover
from aggregator.service.status import (
    Account,
    CallState,
    CallStatus,
    Metrics,
    Outcome,
    PowerPoint,
    SlotStatus,
)
from drivers.series import HOUR, Array

SLOT_H = SLOT_S / HOUR
COMFORT_LEVEL_K = -0.1


def call_status(
    contract: Contract, others: Iterable[Contract], now: float, *, detail: bool, final: bool = False
) -> CallStatus:
    order, progress, edges = contract.order, contract.progress, contract.call_edges
    delivery = measure(contract, others)
    ended = edges[1:] <= now
    committed_kw = progress.committed_kw or 0.0
    target_kw = committed_kw * cover(np.array([contract.start]), np.array([contract.end]), edges)[0]
    delivered_kw = np.nansum(delivery.delivered_kw, axis=0)
    unmetered_kw = (delivery.committed_kw * np.isnan(delivery.delivered_kw)).sum(axis=0) * ended
    held_kw = delivery.committed_kw.sum(axis=0)
    owed_kw = target_kw[ended].sum()
    counted_kw = np.clip(delivered_kw, 0, target_kw)[ended].sum()
    power = _Power.of(contract, now)
    return CallStatus(
        id=order.id,
        kind=order.kind,
        strategy=contract.strategy,
        start=contract.start,
        end=contract.end,
        state="settled" if final else _state(contract, now),
        outcome=_outcome(contract),
        requested_kw=order.power_kw,
        committed_kw=committed_kw,
        committed_kwh=target_kw.sum() * SLOT_H,
        delivered_kwh=delivered_kw[ended].sum() * SLOT_H,
        delivered_share=counted_kw / owed_kw if owed_kw > 0 else None,
        homes_asked=len(contract.legs),
        homes_holding=len(delivery.homes),
        redispatches=progress.redispatches,
        rounds=progress.rounds,
        peak_cap_kw=progress.peak_cap_kw,
        planned_peak_kw=progress.planned_peak_kw,
        slots=tuple(
            SlotStatus(
                start=edges[slot],
                end=edges[slot + 1],
                target_kw=target_kw[slot],
                held_kw=held_kw[slot],
                delivered_kw=delivered_kw[slot] if ended[slot] else None,
                unmetered_kw=unmetered_kw[slot],
            )
            for slot in range(len(ended))
            if edges[slot] < contract.end
        ),
        power=power.points,
        metrics=_metrics(contract, delivery, power) if now >= contract.end else Metrics(),
        accounts=_accounts(delivery, ended.astype(float), order) if detail else (),
    )


def _state(contract: Contract, now: float) -> CallState:
    if contract.progress.committed_kw is None:
        return "dispatching"
    if contract.progress.cancelled_at is not None or now >= contract.end:
        return "ended"
    return "waiting" if now < contract.start else "running"


def _outcome(contract: Contract) -> Outcome | None:
    committed_kw = contract.progress.committed_kw
    if committed_kw is None:
        return None
    if contract.progress.cancelled_at is not None:
        return "cancelled"
    if committed_kw == 0:
        return "declined"
    return "accepted" if committed_kw >= contract.order.power_kw else "partial"


def _accounts(delivery: Delivery, ended: Array, order: Order) -> tuple[Account, ...]:
    known_kw, hours = np.nan_to_num(delivery.delivered_kw), ended * SLOT_H
    owed_kwh = delivery.committed_kw @ hours
    delivered_kwh = known_kw @ hours
    credited_kwh = np.clip(known_kw, 0, delivery.committed_kw) @ hours
    unmetered_kwh = (delivery.committed_kw * np.isnan(delivery.delivered_kw)) @ hours
    metered = delivery.metered.sum(axis=1)
    return tuple(
        Account(
            home=home,
            committed_kwh=delivery.committed_kw[row].sum() * SLOT_H,
            delivered_kwh=delivered_kwh[row],
            credited_kwh=credited_kwh[row],
            unmetered_kwh=unmetered_kwh[row],
            payment=order.payment_per_kwh * credited_kwh[row],
            penalty=order.penalty_per_kwh * max(owed_kwh[row] - credited_kwh[row], 0.0),
            source="meter"
            if metered[row]
            else "report"
            if unmetered_kwh[row] < owed_kwh[row] - 1e-9
            else "none",
        )
        for row, home in enumerate(delivery.homes)
    )


@dataclass(frozen=True, slots=True)
class _Power:
    """The homes with a forecast and a meter without gaps; homes by the slots of the blocks that have ended.

    The meter is averaged over each block as the forecast is, or its peak would seem higher than it is.
    """

    forecast_kw: Array
    metered_kw: Array
    points: tuple[PowerPoint, ...]

    @staticmethod
    def of(contract: Contract, now: float) -> "_Power":
        sizes, edges = np.array(contract.slots_per_block), contract.block_edges
        firsts, ended = np.cumsum(sizes) - sizes, edges[1:] <= now
        unknown = np.full(sizes.sum(), np.nan)
        forecast_kw = np.array(list(contract.forecasts_kw.values())).reshape(-1, len(unknown))
        metered_kw = np.array([contract.meters_kw.get(home, unknown) for home in contract.forecasts_kw])
        metered_kw = np.add.reduceat(metered_kw.reshape(-1, len(unknown)), firsts, axis=1) / sizes
        whole = np.isfinite(metered_kw[:, ended]).all(axis=1)
        forecast_kw, metered_kw = forecast_kw[whole][:, firsts], metered_kw[whole]
        points = tuple(
            PowerPoint(
                start=edges[block],
                end=edges[block + 1],
                forecast_kw=forecast_kw[:, block].sum(),
                metered_kw=metered_kw[:, block].sum() if ended[block] else None,
            )
            for block in range(len(sizes) if whole.any() else 0)
        )
        repeats = sizes * ended
        return _Power(np.repeat(forecast_kw, repeats, axis=1), np.repeat(metered_kw, repeats, axis=1), points)


def _metrics(contract: Contract, delivery: Delivery, power: _Power) -> Metrics:
    """The service cannot see a heat pump run, so a home counts as disrupted while it is under the call."""
    figures: dict[str, float | None] = {}
    if power.metered_kw.size:
        pair = (power.forecast_kw, power.metered_kw)
        called = slice(contract.during.start, int(contract.edges.searchsorted(contract.end)))
        recovering = power.metered_kw.shape[1] > called.stop
        figures = {
            "ppr": metrics.power_payback_ratio(*pair),
            "coincidence_factor": metrics.coincidence_factor(power.metered_kw),
            "epr": metrics.energy_payback_ratio(*pair, called) if recovering else None,
            "tecr": metrics.total_energy_change_ratio(*pair),
        }
    if delivery.homes:
        spared = np.zeros(
            (max(contract.progress.fleet_size - len(delivery.homes), 0), delivery.held_share.shape[1])
        )
        held = np.vstack([delivery.held_share, spared])
        known = np.isfinite(delivery.delivered_kw)
        figures |= {
            "idp": metrics.impacted_dwellings_percentage(held, 0 * held),
            "add": metrics.average_disruption_duration(held, 0 * held, SLOT_S),
            "apc": metrics.average_power_contribution(
                np.nan_to_num(delivery.delivered_kw), 0 * known, delivery.held_share * known, 0 * known
            ),
        }
    progress = contract.progress
    if progress.committed_kw and progress.offered_kw:
        used = min(progress.committed_kw / progress.offered_kw, 1.0)
        figures["cmr"] = 1.0 if contract.strategy == "full" else used
    if progress.discomfort_k:
        before_k, worst_k = np.array(list(progress.discomfort_k.values())).T
        figures["pocv"] = metrics.probability_of_comfort_variation(before_k, worst_k, COMFORT_LEVEL_K)
    return Metrics(**figures)
