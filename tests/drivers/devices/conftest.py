import pytest

from drivers.profiles.library import load_profile


@pytest.fixture(autouse=True)
def impatient_huawei(monkeypatch):
    """Its pauses between requests are for the real inverter."""
    settings = load_profile("huawei-sun2000").modbus
    monkeypatch.setitem(settings.__dict__, "pause_s", 0.0)
    monkeypatch.setitem(settings.__dict__, "connect_pause_s", 0.0)
