"""`demo`, `demo --serve` and `status`, as commands."""

import asyncio
import json
import re
import signal
import sys

import pytest
from playwright.async_api import expect

from simulators.broker import free_port
from simulators.virtual.sites import site_text
from tests.browser import coloured_pixels, opened
from tests.controller.dashboard.rig import Rig


def test_demo_prints_one_json_object_and_reads_files_by_their_options(hearthflex, tmp_path):
    hours = [f"2024-01-{8 + hour // 24:02d}T{hour % 24:02d}:00+01:00" for hour in range(72)]
    (tmp_path / "weather.csv").write_text("when,a,b\n" + "".join(f"{time},3.5,0\n" for time in hours))
    (tmp_path / "load.csv").write_text("when,a,b\n" + "".join(f"{time},9,400\n" for time in hours))
    result = hearthflex(
        *(
            "demo",
            "--json",
            "--home",
            "floor-house",
            "--days",
            1,
            "--time-column",
            "when",
            "--stamps",
            "start",
        ),
        *("--weather", "weather.csv", "--outdoor", "a", "--solar", "b"),
        *("--load", "load.csv", "--load-column", "b", "--load-unit", "W"),
    )
    assert result.returncode == 0, result.stderr
    figures = json.loads(result.stdout)
    assert figures["generated"] == ["prices"]
    assert figures["plans"] >= 288 and figures["failed_plans"] == 0 and figures["modbus_requests"] > 288
    assert 24 * 0.4 < figures["baseline_import_kwh"] < 24 * (0.4 + 2.4)


async def test_the_served_demo_shows_a_home_and_its_button_sends_a_call():
    arguments = "demo", "--serve", "--port", "0", "--days", "1", "--speed", "5"
    demo = await asyncio.create_subprocess_exec(
        sys.executable, "-m", "hearthflex", *arguments, stdout=asyncio.subprocess.PIPE
    )
    try:
        said = (await demo.stdout.readuntil(b"as fast as the clock")).decode()
        async with opened(re.search(r"http://\S+", said)[0]) as page:
            for chart in ("price", "power", "level-heat_pump", "level-tank", "level-battery"):
                assert await coloured_pixels(page, chart) > 100, chart
            await expect(page.locator("#flow")).to_contain_text("Household")
            await expect(page.locator("#savings")).to_contain_text("Today")
            await expect(page.locator("#learned")).to_contain_text("Heat loss of the house")
            await page.click("#send-call")
            await expect(page.locator("#calls")).to_contain_text("demo-1")
            assert page.complaints == []
    finally:
        demo.send_signal(signal.SIGINT)
        assert await demo.wait() == 0


@pytest.mark.parametrize("arguments", [("--serve", "--json"), ("--port", "1234")])
def test_demo_refuses_options_that_do_not_go_together(hearthflex, arguments):
    result = hearthflex("demo", *arguments)
    assert (result.returncode, result.stdout) == (2, "")
    assert "--serve" in result.stderr


async def test_status_shows_what_the_page_does(broker, hearthflex, tmp_path):
    rig = Rig(broker, tmp_path, dashboard={"port": free_port()})
    (tmp_path / "site.toml").write_text(site_text(rig.site))
    async with rig.running():
        await rig.tick()
        await rig.call("[red]\x1b[2J")
        await rig.ask(
            "api/wishes",
            {"comfort": {"periods": [{"from": "7:00", "to": "9:00", "low_c": 21, "high_c": 23}]}},
        )
        await rig.tick()
        text = (await asyncio.to_thread(hearthflex, "status", "site.toml")).stdout
        figures = (await asyncio.to_thread(hearthflex, "status", "site.toml", "--json")).stdout
        assert json.loads(figures) == await rig.state()
    assert text.startswith("home, Mon 08 Jan 12:00: steering.")
    assert "Heating now" in text and "daily 07:00-09:00" in text
    assert r"[red]\x1b[2J" in text
    result = hearthflex("status", "site.toml", "--json")
    assert (result.returncode, result.stdout) == (1, "")
    assert "no daemon answers" in result.stderr
