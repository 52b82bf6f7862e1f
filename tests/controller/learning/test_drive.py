import pytest

from controller.learning.drive import Drive
from controller.site import WaterHeater
from drivers.vocabulary import Command


def drive_of(control):
    return Drive(WaterHeater(profile="rig", control=control, max_power_kw=3.0, volume_l=200))


def test_full_power_is_learned_from_the_middle_of_runs():
    drive = drive_of("switch")
    for power_kw in [0.0, 0.4, 2.6, 2.6, 0.7] * 3:
        drive.observe(power_kw, Command(on=True))
    assert drive.max_power_kw == 2.6


def test_part_load_is_not_taken_for_a_weak_heater():
    drive = drive_of("power")
    for _ in range(30):
        drive.observe(1.0, Command(power_kw=1.0))
    assert drive.max_power_kw == 3.0


def test_modulation_is_the_inverse_of_the_measured_curve():
    drive = drive_of("modulation")
    assert drive.modulation_for(1.5) == 0.5
    for level in (0.25, 0.45, 0.65, 0.85, 1.0):
        for _ in range(8):
            drive.observe(3.0 * level**2, Command(modulation=level))
    assert [drive.modulation_for(kw) for kw in (0, 0.75, 1.92, 9)] == pytest.approx(
        [0, 0.5, 0.8, 1], abs=0.02
    )
