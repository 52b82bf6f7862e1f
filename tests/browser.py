"""The system's Chromium, with every complaint of a page kept."""

import contextlib
import shutil

import pytest
from playwright.async_api import async_playwright, expect

PATIENCE_MS = 120_000
expect.set_options(timeout=PATIENCE_MS)

_COLOURED = """canvas => {
  const { data } = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
  let count = 0;
  for (let at = 0; at < data.length; at += 4) {
    const pixel = data.slice(at, at + 3);
    count += data[at + 3] > 100 && Math.max(...pixel) - Math.min(...pixel) > 60;
  }
  return count;
}"""


@contextlib.asynccontextmanager
async def opened(url, **options):
    """The page's `complaints` hold its console errors, its exceptions and its requests to elsewhere."""
    if not (chromium := shutil.which("chromium")):
        pytest.skip("chromium is not installed")
    async with async_playwright() as playwright:
        browser = await playwright.chromium.launch(executable_path=chromium)
        page = await browser.new_page(**options)
        page.set_default_timeout(PATIENCE_MS)
        page.complaints = complaints = []
        page.on("console", lambda line: line.type in ("error", "warning") and complaints.append(line.text))
        page.on("pageerror", lambda error: complaints.append(str(error)))
        page.on("request", lambda sent: sent.url.startswith((url, "data:")) or complaints.append(sent.url))
        await page.goto(url)
        yield page
        await browser.close()


async def coloured_pixels(page, chart):
    """Axes, labels and pale backgrounds do not count: only data is drawn in strong colour."""
    await expect(page.locator(f'[data-chart="{chart}"] .key').first).to_be_visible()
    return await page.locator(f'[data-chart="{chart}"] canvas').evaluate(_COLOURED)


async def fits_a_phone(page):
    await page.set_viewport_size({"width": 360, "height": 740})
    for _ in range(100):
        if await page.evaluate("document.documentElement.scrollWidth <= 360"):
            return True
        await page.evaluate("new Promise(requestAnimationFrame)")
    return False
