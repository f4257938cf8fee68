"""The page as Chromium shows it, from a local file."""

import os
import shutil
from base64 import b64decode
from xml.etree import ElementTree

import pytest

from msltreg.report.report import Report
from tests.expected_warnings import EXTRAPOLATED, OPEN_INTERVAL, only_warnings
from tests.report import examples
from tests.report.examples import AWKWARD

webdriver = pytest.importorskip("selenium.webdriver")

CHROMIUM, DRIVER = shutil.which("chromium") or shutil.which("chromium-browser"), shutil.which("chromedriver")
FLAGS = (
    "headless disable-gpu disable-quic no-first-run disable-background-networking disable-component-update disable-sync"
)
TITLE = "</title><script>document.title = 'ran'</script>"

pytestmark = [
    pytest.mark.skipif(not (CHROMIUM and DRIVER), reason="needs chromium and chromedriver on PATH"),
    only_warnings(EXTRAPOLATED, OPEN_INTERVAL),
]


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    options = webdriver.ChromeOptions()
    options.binary_location = CHROMIUM
    as_root = hasattr(os, "geteuid") and os.geteuid() == 0
    for flag in [*FLAGS.split(), f"user-data-dir={tmp_path_factory.mktemp('profile')}", *["no-sandbox"] * as_root]:
        options.add_argument(f"--{flag}")
    # Given the driver's path, selenium downloads nothing.
    with webdriver.Chrome(options=options, service=webdriver.ChromeService(DRIVER)) as driver:
        yield driver


@pytest.fixture(scope="module")
def report():
    return Report(*examples.awkward(), title=TITLE, warnings=["<img src=x>"])


def show(browser, path, width):
    metrics = {"width": width, "height": 800, "deviceScaleFactor": 1, "mobile": False}
    browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", metrics)
    browser.get(path.as_uri())


def every(browser, selector, expression):
    return browser.execute_script(f"return [...document.querySelectorAll('{selector}')].map(x => {expression})")


@pytest.mark.parametrize("width", [1280, 360])
def test_the_page_is_whole_and_fits(browser, report, width, tmp_path):
    report.save(tmp_path / "report.html")
    show(browser, tmp_path / "report.html", width)
    sections = ["Needs attention", "Results", "Data", "Model", "Methods", "References"]
    sections += [f"Supplement: {part}" for part in ("further results", "sample and coefficients", "model checks")]
    assert every(browser, "h2", "x.textContent") == sections
    assert set(every(browser, "img", "x.naturalWidth > 0 && x.alt.length > 0 && x.src.startsWith('data:')")) == {True}
    assert set(every(browser, "a", "document.querySelector(x.hash) !== null")) == {True}
    assert not every(browser, "script, link", "x.tagName")
    folded = browser.find_element("css selector", "details table")
    assert not folded.is_displayed()
    for summary in browser.find_elements("css selector", "summary"):
        summary.click()
    assert folded.is_displayed()
    assert every(browser, "html", "x.scrollWidth <= x.clientWidth") == [True]


def test_labels_stay_text(browser, report, tmp_path):
    report.save(tmp_path / "report.html")
    show(browser, tmp_path / "report.html", 1280)
    assert browser.title == TITLE
    assert set(AWKWARD) <= set(every(browser, "th", "x.textContent"))
    assert "<img src=x>" in every(browser, "li", "x.textContent")
    assert not every(browser, "b, i", "x.tagName")
    bars = ElementTree.fromstring(b64decode(every(browser, "img", "x.src")[0].partition(",")[2]))
    words = " ".join(text.text for text in bars.iterfind(".//{*}text"))
    assert all(f"group = {label}" in words for label in AWKWARD)


def test_a_notebook_gets_the_page_in_a_frame(browser, report, tmp_path):
    (tmp_path / "notebook.html").write_text(f"<meta charset=utf-8>{report._repr_html_()}", encoding="utf-8")
    show(browser, tmp_path / "notebook.html", 1000)
    assert not every(browser, "style, table", "x.tagName")
    browser.switch_to.frame(0)
    assert every(browser, "h1", "x.textContent") == [TITLE]
    assert set(every(browser, "img", "x.naturalWidth > 0")) == {True}
