"""The site's devices as one object: fresh readings in, leased commands out."""

from drivers.devices.health import Health
from drivers.devices.history import WriteHistory
from drivers.devices.hub import Devices

__all__ = ["Devices", "Health", "WriteHistory"]
