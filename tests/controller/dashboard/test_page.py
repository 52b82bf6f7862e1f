"""The home's page in Chromium."""

import json

from playwright.async_api import expect

from tests.browser import coloured_pixels, fits_a_phone, opened
from tests.controller.dashboard.rig import TOKEN, Rig, until

MARKUP = "<img src=x onerror=\"document.title='run'\"><b>"


async def test_each_control_changes_a_command(broker, tmp_path):
    # The browser is in another zone than the home, whose times the page must keep to.
    async with Rig(broker, tmp_path).running() as rig, opened(rig.url, timezone_id="Asia/Tokyo") as page:
        await expect(page.locator("#banners")).to_contain_text("no readings have arrived yet")

        async def press(selector):
            async with page.expect_response(lambda answer: answer.request.method == "POST") as sent:
                await page.click(selector)
            assert (await sent.value).ok
            return await rig.tick(610)  # past the least run and rest times

        usual = await rig.tick()
        assert usual["tank"] == {"on": False}
        assert usual["heat_pump"]["power_kw"] > 0.5
        await expect(page.locator("#clock")).to_contain_text("12:00")
        await expect(page.locator('[data-device="heat_pump"] .why')).to_contain_text("the room is below 20")
        for chart in ("price", "power", "level-heat_pump", "level-tank"):
            assert await coloured_pixels(page, chart) > 100, chart

        reply = await rig.call(MARKUP, power_kw=4.0)
        assert reply["status"] in ("accepted", "partial"), reply
        assert (await rig.tick(610))["tank"] == {"on": True}
        await expect(page.locator("#calls")).to_contain_text(MARKUP)
        assert await page.locator("#calls img").count() == 0
        assert (await press("text=Opt out"))["tank"] == {"on": False}
        assert json.loads(rig.said("dr/reply")[-1])["status"] == "cancelled"

        assert (await press("#boost"))["tank"] == {"on": True}
        await expect(page.locator('[data-device="tank"] .why')).to_contain_text("you asked for a boost")
        assert (await press("#boost:text('Stop')"))["tank"] == {"on": False}

        rig.readings["room"]["temperature_c"] = 19.7
        await page.click("#edit-comfort")
        await page.fill("#other-times [name=low_c]", "14")
        await page.click("#add-period")
        await page.click("#periods >> text=Mo")
        assert (await press("#comfort-dialog .primary"))["heat_pump"]["power_kw"] < 0.1
        await expect(page.locator("#wish-comfort")).to_contain_text("Tue–Sun 17:00–22:00: 20–23 °C")
        await page.click("#edit-comfort")
        assert (await press("#reset-comfort"))["heat_pump"]["power_kw"] > 0.5

        await page.click("#away")
        await page.fill("#away-dialog [name=end]", "2024-01-20T17:00")
        assert (await press("#away-dialog .primary"))["heat_pump"]["power_kw"] < 0.1
        assert (await rig.state())["wishes"]["away"]["end"] == "2024-01-20T16:00:00+00:00"
        assert (await press("#away:text('End')"))["heat_pump"]["power_kw"] > 0.5

        assert await press("#pause") == {"heat_pump": None, "tank": None}
        await expect(page.locator("#mode")).to_have_text("Paused")
        assert None not in (await press("#pause:text('Resume')")).values()

        assert await fits_a_phone(page)
        background = "getComputedStyle(document.body).backgroundColor"
        light = await page.evaluate(background)
        await page.emulate_media(color_scheme="dark")
        assert await page.evaluate(background) != light
        assert page.complaints == []

        await page.click("#edit-comfort")
        await page.fill("#other-times [name=low_c]", "30")
        await page.click("#comfort-dialog .primary")
        await expect(page.locator("#comfort-dialog .fault")).to_contain_text(
            "lowest temperature (30) must be below"
        )


async def test_a_browser_gives_the_token_once_and_is_told_when_the_gateway_is_gone(broker, tmp_path):
    (tmp_path / "token").write_text(TOKEN + "\n")
    rig = Rig(broker, tmp_path, dashboard={"port": 0, "token_file": tmp_path / "token"})
    running = rig.running()
    await running.__aenter__()
    async with opened(rig.url) as page:
        try:
            await rig.tick()
            await page.fill("[name=token]", "something else")
            await page.click("text=Open")
            await expect(page.locator(".fault")).to_have_text("That is not the token.")
            await page.fill("[name=token]", TOKEN)
            await page.click("text=Open")
            await page.click("#pause:text('Pause')")
            await until(lambda: rig.daemon.keeper.controller.memory.wishes.paused)
            assert TOKEN not in str(await page.context.cookies())
        finally:
            await running.__aexit__(None, None, None)
        await expect(page.locator("#offline")).to_contain_text("does not answer")
