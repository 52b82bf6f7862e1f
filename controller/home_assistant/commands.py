"""What a command from one of Home Assistant's controls asks for."""

import re

from pydantic import ValidationError

from controller.site import Comfort
from controller.wishes import WishChange
from drivers.errors import InputError
from drivers.series import DAY, iso
from drivers.settings import describe

SWITCHED_AWAY_S = 60 * DAY


def wish_of(key: str, text: str, comfort: Comfort, now: float) -> WishChange:
    """`comfort` is the schedule in force."""
    try:
        return WishChange.model_validate(_table(key, text.strip(), comfort, now))
    except ValidationError as error:
        raise InputError(describe(error)) from error


def _table(key: str, text: str, comfort: Comfort, now: float) -> dict[str, object]:
    if key == "comfort_reset":
        return {"comfort": None}
    if key in ("pause", "boost", "away"):
        if text.upper() not in ("ON", "OFF"):
            raise InputError("send ON or OFF")
        on = text.upper() == "ON"
        if key == "away":
            return {"away": {"end": iso(now + SWITCHED_AWAY_S)} if on else None}
        return {"paused" if key == "pause" else key: on}
    if key == "away_dates":
        dates = text.split()
        if len(dates) > 2 or not all(re.match(r"\d{4}-", date) for date in dates):
            raise InputError("send the start and the return, such as 2026-02-07T08:00 2026-02-14T17:00")
        return {"away": dict(zip(("end", "start"), reversed(dates), strict=False)) or None}
    if match := re.fullmatch(r"comfort_([0-9]{1,3})_(low|high)", key):
        table = comfort.model_dump(by_alias=True)
        bands = [table, *table["periods"]]
        if int(match[1]) < len(bands):
            bands[int(match[1])][f"{match[2]}_c"] = text
            return {"comfort": table}
    raise InputError("there is no such control")
