import shutil

import pytest

from bjtbench import runner
from bjtbench.reports import write_report

NAMES = ("chromium", "chromium-browser", "google-chrome")
CHROMIUM = next(filter(None, map(shutil.which, NAMES)), None)
QUIET = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]


def check(page):
    assert page.evaluate("document.images.length") >= 2
    assert page.evaluate("[...document.images].every(image => image.naturalWidth > 0)")
    for media, width in (("screen", 1280), ("screen", 400), ("print", 690)):
        page.emulate_media(media=media)
        page.set_viewport_size({"width": width, "height": 800})
        assert page.evaluate("document.documentElement.scrollWidth") <= width, (media, width)


@pytest.mark.skipif(CHROMIUM is None, reason="Chromium is not on PATH")
def test_a_wafer_and_a_site_open_offline_and_fit_the_window(tmp_path):
    playwright = pytest.importorskip("playwright.sync_api")
    wafer = tmp_path / "two.yaml"
    wafer.write_text("name: two\ndies: [[0, 0], [0, 1]]\n", encoding="utf-8")
    run = runner.run("forward_gummel", sim="wafer", wafer=wafer, out=tmp_path / "run")
    pages = [write_report(run.path), run.path / "sites" / "x0_y1_device" / "report.html"]
    requests, complaints = [], []
    with playwright.sync_playwright() as driver:
        page = driver.chromium.launch(executable_path=CHROMIUM, args=QUIET).new_page()
        page.on("request", lambda request: requests.append(request.url))
        page.on("console", lambda message: complaints.append(message.text))
        page.goto(pages[0].as_uri())
        check(page)
        page.locator("svg a").nth(1).click()
        page.wait_for_url(pages[1].as_uri())
        check(page)
    assert [url for url in requests if not url.startswith("data:")] == [p.as_uri() for p in pages]
    assert complaints == []  # such as a request that the page's own policy blocked
