"""A fleet's status, for people."""

from typing import TYPE_CHECKING

from aggregator.service.status import CallStatus, FleetStatus
from drivers.series import iso
from hearthflex.output import print_table

if TYPE_CHECKING:
    from simulators.fleet.evening import Evening

METRICS = {
    "ppr": ("Peak against the forecast (PPR)", "+.1%"),
    "coincidence_factor": ("Coincidence factor", ".2f"),
    "cmr": ("Share of the offers used (CMR)", ".0%"),
    "epr": ("Energy paid back (EPR)", "+.0%"),
    "tecr": ("Energy against the forecast (TECR)", "+.1%"),
    "idp": ("Homes called (IDP)", ".0%"),
    "add": ("Minutes for each (ADD)", ".0f"),
    "apc": ("kW from each (APC)", ".2f"),
    "pocv": ("Homes that lost comfort (PoCV)", ".0%"),
}


def print_fleet(fleet: FleetStatus) -> None:
    homes = ", ".join(f"{count} {presence}" for presence, count in fleet.presence.items())
    print(f"Fleet {fleet.id} at {'no time yet' if fleet.time is None else _clock(fleet.time)}: {homes}.")
    print(f"It can draw {fleet.up_kw:.1f} kW less or {fleet.down_kw:.1f} kW more.\n")
    if fleet.calls:
        rows = [
            [c.id, c.kind, _clock(c.start), c.state, f"{c.committed_kw:g}", _cell(c.delivered_share, ".0%")]
            for c in fleet.calls
        ]
        print_table("Calls", ["Call", "Kind", "Start", "State", "kW", "Delivered"], rows)
    if fleet.homes:
        rows = [
            [h.id, h.presence, *map(_cell, (h.up_kw, h.down_kw, h.power_kw)), ascii(h.last_fault)[1:-1]]
            for h in fleet.homes
        ]
        print_table("Homes", ["Home", "Presence", "Up kW", "Down kW", "Meter kW", "Last fault"], rows)


def print_call(call: CallStatus) -> None:
    print(f"Call {call.id}: {call.kind} from {_clock(call.start)} to {_clock(call.end)}, {call.strategy}.")
    verb = "were" if call.state in ("ended", "settled") else "are"
    print(
        f"It is {call.outcome or 'not yet answered'}, and {call.state}: "
        f"{call.committed_kw:g} of {call.requested_kw:g} kW {verb} committed, on {call.homes_holding} homes."
    )
    if call.planned_peak_kw is not None:
        print(
            f"The homes plan a peak of {call.planned_peak_kw:.1f} kW; the cap is {call.peak_cap_kw:.1f} kW."
        )
    if call.delivered_share is not None:
        print(
            f"Delivered: {call.delivered_kwh:.2f} kWh, against {call.committed_kwh:.2f} for the whole call.\n"
        )
        rows = [
            [_clock(s.start), *map(_cell, (s.target_kw, s.held_kw, s.delivered_kw, s.unmetered_kw))]
            for s in call.slots
        ]
        print_table("Slots, kW", ["Start", "Target", "Held", "Delivered", "Unmetered"], rows)
    figures = call.metrics.model_dump(exclude_none=True)
    if figures:
        rows = [[METRICS[name][0], format(value, METRICS[name][1])] for name, value in figures.items()]
        print_table("Metrics", ["Metric", "Value"], rows)
    if call.accounts:
        rows = [
            [
                a.home,
                *map(_cell, (a.committed_kwh, a.delivered_kwh, a.credited_kwh, a.payment, a.penalty)),
                a.source,
            ]
            for a in call.accounts
        ]
        header = ["Home", "Owed kWh", "Gave kWh", "Credited", "Payment", "Penalty", "From"]
        print_table("Accounts", header, rows)


def print_evening(evening: "Evening") -> None:
    print_call(evening.call)
    if evening.dropped and (share := evening.worst_share_after_drop) is not None:
        print(f"At {_clock(evening.dropped_at)} these gateways hung: {', '.join(evening.dropped)}.")
        print(f"The worst slot after that one delivered {share:.0%} of the committed power.")
    print(f"Discomfort in all {evening.homes} homes together: {evening.discomfort_kh:.2f} Kh.")
    print(f"Generated, not measured: {', '.join(evening.generated)}.")


def _clock(time: float) -> str:
    return f"{iso(time)[:16].replace('T', ' ')} UTC"


def _cell(value: float | None, style: str = ".2f") -> str:
    return "-" if value is None else format(value, style)
