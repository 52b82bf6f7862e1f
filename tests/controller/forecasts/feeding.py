"""Sites and samples for the tests of forecasts."""

import pickle
from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import numpy as np

from controller.sample import SAMPLE_S, Sample
from controller.site import Site
from drivers.series import DAY, HOUR

COPENHAGEN = ZoneInfo("Europe/Copenhagen")
# A zone, and the local dates of its 23-hour and 25-hour days.
CLOCK_CHANGES = [
    ("Europe/Copenhagen", "2024-03-31"),
    ("Europe/Copenhagen", "2024-10-27"),
    ("Australia/Sydney", "2024-10-06"),
    ("Australia/Sydney", "2024-04-07"),
]
HOSTILE = [float("nan"), float("inf"), -float("inf"), 1e300, -1e300, 65535.0, -32768.0]


def at(text, zone=UTC):
    return datetime.fromisoformat(text).replace(tzinfo=zone).timestamp()


MONDAY = at("2024-01-08")


def local_hour(time, zone=UTC):
    """Of the middle of the sample that ends at `time`."""
    moment = datetime.fromtimestamp(time - SAMPLE_S / 2, zone)
    return moment.hour + moment.minute / 60


def sample_times(start, days):
    return (start + SAMPLE_S * np.arange(1, round(days * DAY / SAMPLE_S) + 1)).tolist()


def hourly(start, hours=24):
    return start + HOUR * np.arange(hours + 1)


def site_with(zone="UTC", latitude=56.1, longitude=0.0, **devices):
    devices = {"meter": {"kind": "meter"}, **devices}
    return Site.model_validate(
        {
            "site": {"id": "test", "timezone": zone, "latitude": latitude, "longitude": longitude},
            "clock": {"source": "rig"},
            "devices": {name: {"profile": "rig", **device} for name, device in devices.items()},
        }
    )


def sample(time, reading=None, command=None, *, ghi_w_m2=None, load_kw=None):
    """The device is named `it`."""
    return Sample(time, {"it": reading} if reading else {}, {"it": command}, None, None, ghi_w_m2, load_kw)


def size(model):
    return len(pickle.dumps(model))
