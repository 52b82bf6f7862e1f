"""Each Modbus profile against raw words worked out from the vendors' register maps."""

import pytest

from drivers.vocabulary import Command
from tests.drivers.devices.bench import Raw, wired

CHARGE, DISCHARGE = Command(mode="power", power_kw=2.5), Command(mode="power", power_kw=-1.2)
SG = {"control": "sg_ready"}


async def test_stiebel_reads_tenths_and_leaves_out_what_is_not_available():
    raw = Raw(inputs={500: 213, 506: 0xFFCB, 514: 0x8000, 521: 487})
    async with wired(raw, "stiebel-isg", heat_pump={}, water_heater={}, thermostat={}) as hub:
        assert hub.json() == {
            "heat_pump": {"outdoor_c": -5.3},
            "water_heater": {"temperature_c": 48.7},
            "thermostat": {"temperature_c": 21.3},
        }
        assert raw.reads == [(500, 22)]


@pytest.mark.parametrize(("state", "inputs"), [(1, (0, 1)), (2, (0, 0)), (3, (1, 0)), (4, (1, 1))])
async def test_stiebel_inputs_are_the_reverse_of_the_standard_contacts(state, inputs):
    raw = Raw({4000: 0, 4001: 0, 4002: 0})
    async with wired(raw, "stiebel-isg", heat_pump=SG) as hub:
        await hub.cycle(heat_pump=Command(sg_ready=state))
        assert list(raw.tables["holding"].values()) == [1, *inputs]
        assert 16 not in hub.server.functions
        assert await hub.release_all() == {}
        assert list(raw.tables["holding"].values()) == [0, 0, 0]


async def test_stiebel_setpoint_stays_in_range_and_the_owners_come_back():
    raw = Raw({1509: 500, 1510: 420})
    async with wired(raw, "stiebel-isg", water_heater={"control": "setpoint"}) as hub:
        await hub.cycle(water_heater=Command(setpoint_c=65))
        assert raw.take_writes() == [(1509, [600]), (1510, [600])]
        await hub.cycle(water_heater=None)
        assert raw.tables["holding"] == {1509: 500, 1510: 420}


@pytest.mark.parametrize(("serving", "heating_kw", "water_kw"), [(30, 1.85, 0), (20, 0, 1.85)])
async def test_nibe_power_is_low_word_first_and_goes_to_what_it_serves(serving, heating_kw, water_kw):
    raw = Raw(inputs={1: 0xFFE2, 5: 352, 8: 511, 26: 208, 1028: serving, 2166: 1850, 2167: 0})
    async with wired(raw, "nibe-s", heat_pump=SG, water_heater={}, thermostat={}) as hub:
        assert hub.json() == {
            "heat_pump": {"power_kw": heating_kw, "outdoor_c": -3.0, "flow_c": 35.2},
            "water_heater": {"power_kw": water_kw, "temperature_c": 51.1},
            "thermostat": {"temperature_c": 20.8},
        }


async def test_nibe_is_allowed_sg_ready_once_and_written_with_function_16():
    raw = Raw()
    async with wired(raw, "nibe-s", heat_pump=SG) as hub:
        for command in (Command(sg_ready=1), Command(sg_ready=4), None, None):
            await hub.cycle(heat_pump=command)
        assert raw.writes == [(3032, [1]), (6008, [0]), (6008, [3]), (6008, [1])]
        assert 6 not in hub.server.functions


async def test_nibe_without_the_fine_power_register_uses_the_one_in_tens_of_watts():
    raw = Raw(inputs={1: 10, 5: 300, 1028: 30, 2305: 123, 2306: 0}, strict=True)
    async with wired(raw, "nibe-s", heat_pump={}) as hub:
        assert hub.json()["heat_pump"]["power_kw"] == 1.23


@pytest.mark.parametrize(("old", "power_kw"), [(False, 1.42), (True, 0.9)])
async def test_lambda_flow_is_in_hundredths_and_power_moves_with_the_firmware(old, power_kw):
    raw = Raw({2: 0xFFF1, 103: 900, 1003: 1, 1004: 3456, 1011: 61, 1012: 1420, 2002: 495})
    async with wired(raw, "lambda", heat_pump={"options": {"old_firmware": old}}, water_heater={}) as hub:
        assert hub.json() == {
            "heat_pump": {"power_kw": power_kw, "outdoor_c": -1.5, "flow_c": 34.56, "heat_kw": 6.1},
            "water_heater": {"power_kw": 0, "temperature_c": 49.5},
        }


async def test_lambda_surplus_is_refreshed_even_when_released():
    raw = Raw()
    async with wired(raw, "lambda", heat_pump={"control": "power"}) as hub:
        for command in (Command(power_kw=1.5), Command(power_kw=1.5), None, None, None):
            await hub.cycle(10, heat_pump=command)
        assert raw.writes == [(102, [1500])] * 2 + [(102, [0])] * 3
        assert 6 not in hub.server.functions


@pytest.mark.parametrize(("state", "mode"), [(1, 1), (2, 0), (3, 2), (4, 3)])
async def test_daikin_modes_and_steps(state, mode):
    raw = Raw({55: 0}, {42: 4725, 50: 134})
    async with wired(raw, "daikin-home-hub", heat_pump=SG, water_heater={}) as hub:
        assert hub.json() == {"heat_pump": {"power_kw": 1.34}, "water_heater": {"temperature_c": 47.25}}
        await hub.cycle(heat_pump=Command(sg_ready=state))
        assert raw.tables["holding"][55] == mode


async def test_victron_is_one_connection_and_its_setpoint_is_for_the_meter():
    raw = Raw(
        {808: 400, 811: 100, 850: 1500, 820: 300, 821: 0xFF9C, 822: 50, 842: 0xFCE0, 843: 64, 2706: 0xFFFF}
    )
    async with wired(raw, "victron-gx", unit=100, meter={}, pv={}, battery={}) as hub:
        assert hub.json() == {
            "meter": {"power_kw": pytest.approx(0.25)},
            "pv": {"power_kw": 2.0},
            "battery": {"power_kw": -0.8, "soc": 0.64},
        }
        await hub.cycle(battery=CHARGE)  # 250 + 800 + 2500 W
        await hub.cycle(battery=DISCHARGE)  # 250 + 800 - 1200 W
        await hub.cycle(battery=None)
        assert raw.take_writes() == [(2716, [0, 3550]), (2716, [0xFFFF, 0xFF6A]), (2716, [0, 0])]
        await hub.cycle(pv=Command(limit_kw=3.25))  # the home and battery take 2.25 kW
        await hub.cycle(pv=None)
        assert raw.take_writes() == [(2706, [10]), (2706, [0xFFFF])]
        assert hub.server.connections == 1


async def test_sungrow_is_low_word_first_with_export_and_discharge_positive():
    inputs = {5016: 0x1170, 5017: 1, 5213: 0xF830, 5214: 0xFFFF, 13009: 1500, 13010: 0, 13022: 555}
    raw = Raw({13050: 0xCC}, inputs)
    async with wired(raw, "sungrow-sh", meter={}, pv={}, battery={}) as hub:
        assert hub.json() == {
            "meter": {"power_kw": -1.5},
            "pv": {"power_kw": 70.0},
            "battery": {"power_kw": 2.0, "soc": 0.555},
        }
        await hub.cycle(battery=CHARGE)
        assert raw.take_writes() == [(13079, [60]), (13051, [2500]), (13050, [0xAA]), (13049, [3])]
        await hub.cycle(10, battery=CHARGE)
        assert raw.take_writes() == [(13079, [60])]
        await hub.cycle(battery=DISCHARGE)
        assert raw.take_writes() == [(13051, [1200]), (13050, [0xBB])]
        await hub.cycle(battery=None)
        assert raw.take_writes() == [(13049, [0]), (13050, [0xCC])]
        raw.tables["input"] |= {13009: 0xFFFF, 13010: 0x7FFF}
        await hub.cycle()
        assert "meter" not in hub.json()


@pytest.mark.parametrize(("state", "power_kw"), [(0b011, 0.7), (0b101, -0.7)])
async def test_old_sungrow_firmware_gives_the_batterys_direction_in_a_bit(state, power_kw):
    raw = Raw(inputs={13000: state, 13021: 700, 13022: 500}, strict=True)
    async with wired(raw, "sungrow-sh", battery={}) as hub:
        assert hub.json()["battery"]["power_kw"] == power_kw


async def test_sungrow_export_limit_is_never_raised_above_the_installers():
    raw = Raw({13073: 4000, 13086: 0xAA}, {5016: 6000, 13009: 4000})
    async with wired(raw, "sungrow-sh", pv={}) as hub:
        for command in (Command(limit_kw=7.5), Command(limit_kw=2.5), None):
            await hub.cycle(pv=command)
        assert raw.writes == [(13073, [500]), (13073, [4000])]


async def test_huawei_forced_run_has_a_duration_and_its_order_goes_last():
    raw = Raw({32065: 4200, 37047: 2000, 37049: 2500, 37113: 0xFFFF, 37114: 0xFE0C, 37760: 812, 37766: 1100})
    async with wired(raw, "huawei-sun2000", meter={}, pv={}, battery={}) as hub:
        assert hub.json() == {
            "meter": {"power_kw": 0.5},
            "pv": {"power_kw": 4.2},
            "battery": {"power_kw": 1.1, "soc": 0.812},
        }
        assert max(count for _, count in raw.reads) <= 64
        await hub.cycle(battery=CHARGE)  # more than the rated 2000 W would be refused
        assert raw.take_writes() == [(47083, [2]), (47087, [1]), (47247, [0, 2000]), (47100, [1])]
        await hub.cycle(30, battery=CHARGE)
        assert raw.take_writes() == [(47100, [1])]
        await hub.cycle(battery=None)
        assert raw.take_writes() == [(47100, [0]), (47087, [0])]


async def test_huawei_export_limit_in_watts_is_left_to_the_installer():
    raw = Raw({32065: 4200, 47415: 6, 47418: 1000})
    async with wired(raw, "huawei-sun2000", pv={}) as hub:
        await hub.cycle(pv=Command(limit_kw=1.0))
        assert (raw.writes, hub.unavailable()) == ([], {"pv"})


@pytest.mark.parametrize(("profile", "address"), [("eastron-sdm630", 52), ("eastron-sdm120", 12)])
async def test_eastron_power_is_a_float_in_input_registers(profile, address):
    raw = Raw(inputs={address: 0xC49A, address + 1: 0x5000}, strict=True)  # -1234.5
    async with wired(raw, profile, meter={}) as hub:
        assert hub.json() == {"meter": {"power_kw": -1.2345}}


async def test_my_pv_writes_only_its_power_register_and_within_the_shortest_timeout():
    raw = Raw({1000: 750, 1001: 563})
    async with wired(raw, "my-pv", water_heater={"control": "power", "options": {"factor": 3}}) as hub:
        assert hub.json() == {"water_heater": {"power_kw": 0.75, "temperature_c": 56.3}}
        for command in (Command(power_kw=1.0), Command(power_kw=1.0), None, None):
            await hub.cycle(3, water_heater=command)
        assert raw.writes == [(1000, [3000]), (1000, [3000]), (1000, [0])]
