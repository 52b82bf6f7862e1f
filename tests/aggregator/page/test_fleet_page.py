"""The fleet's page in Chromium, in front of the real service."""

import re

from playwright.async_api import expect

from aggregator.page.app import fleet_page
from aggregator.service.requests import Order
from aggregator.service.service import Service
from aggregator.service.settings import Fleet
from simulators.fleet.light import LightHome, LightHomes
from simulators.fleet.ticks import FleetTicks
from tests.browser import coloured_pixels, fits_a_phone, opened

NOON = 1_768_478_400.0


async def test_the_page_follows_a_call_against_its_target(broker, tmp_path):
    homes = [LightHome(f"home-{number}", keeps_share=0.8) for number in range(4)]
    fleet = Fleet.model_validate(
        {
            "fleet": {
                "id": "north",
                "homes": [*(home.id for home in homes), "absent"],
                "state_dir": tmp_path,
            },
            "clock": {"source": "rig"},
            "mqtt": broker.settings,
            "dispatch": {"headroom": 0},
            "dashboard": {"port": 0},
        }
    )
    light = LightHomes(fleet.mqtt, homes, NOON)
    ticks = FleetTicks(light.link, "north")
    async with light.link.running():
        await light.link.connected.wait()
        await light.announce()
        async with (
            Service(fleet).running() as service,
            fleet_page(service, fleet.dashboard) as url,
            opened(url, timezone_id="UTC") as page,
        ):
            await expect(page.locator("#calls")).to_contain_text("No call has been made")
            await service.ready.wait()
            await ticks.tick(NOON)
            await expect(page.locator("#clock")).to_contain_text("12:00")
            await expect(page.locator("#tiles")).to_contain_text("4 of 5")
            await service.call(Order(id="first", power_kw=2, start=NOON + 600, end=NOON + 2400))
            for slot in range(1, 13):
                await light.end_slot(NOON + 300 * slot)
                await ticks.tick(light.time)
            await service.call(Order(id="second", power_kw=1, start=NOON + 19_800, end=NOON + 21_600))

            await expect(page.locator("#call-title")).to_contain_text("second")
            await page.click('[data-call="first"]')
            await expect(page.locator("#call-title")).to_contain_text("first")
            await expect(page.locator('[data-call="first"]')).to_contain_text(
                re.compile(r"0\.[89]\d of 1\.00 kWh delivered")
            )
            await expect(page.locator("#metrics")).to_contain_text("Power payback")
            await expect(page.locator("#homes tbody tr").first).to_contain_text("absent")
            for chart in ("delivery", "power", "trail"):
                assert await coloured_pixels(page, chart) > 100, chart
            assert await fits_a_phone(page)
            assert page.complaints == []

            metrics = await (await page.request.get(url + "metrics")).text()
            assert 'hearthflex_fleet_homes{fleet="north",presence="online"} 4.0' in metrics
            assert (await page.request.get(url + "healthz")).ok
