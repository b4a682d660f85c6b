"""The report's controls, in Chromium. These skip where it is not installed."""

import shutil

import numpy as np
import pytest
from playwright.sync_api import sync_playwright

import xtfm

BROWSER = next(filter(None, map(shutil.which, ["chromium", "google-chrome"])), None)
MARKUP = "</script><img src=x onerror=alert(1)>"
COUNTRY = '<b>"U&S'
pytestmark = pytest.mark.skipif(BROWSER is None, reason="needs Chromium")


@pytest.fixture(scope="module")
def fit(trade):
    def renamed(dim, old, new):
        return [new if label == old else label for label in trade[dim].values]

    labels = {
        "commodity": renamed("commodity", "cereals", MARKUP),
        "exporter": renamed("exporter", "USA", COUNTRY),
    }
    return trade.assign_coords(labels).assign_attrs(units="<i>t").tfm.fit(r=(4, 4, 6))


@pytest.fixture(scope="module")
def browser():
    with sync_playwright() as playwright:
        yield (launched := playwright.chromium.launch(executable_path=BROWSER))
        launched.close()


@pytest.fixture
def open_report(browser, fit, tmp_path):
    path, surprises = tmp_path / "report.html", []

    def opened(shown=fit, **options):
        shown.to_html(path)
        page = browser.new_page(**options)
        for event in ("dialog", "pageerror"):
            page.on(event, lambda found: surprises.append(found))
        page.on(
            "request",
            lambda r: (
                r.url.startswith((path.as_uri(), "data:")) or surprises.append(r.url)
            ),
        )
        page.goto(path.as_uri())
        return page

    yield opened
    assert not surprises


def shown_value(page, tap=False):
    """Point at the first exporter's flow into the first hub, just beside its node."""
    page.locator("#network svg").scroll_into_view_if_needed()
    node = page.locator("#network rect").first.bounding_box()
    place = node["x"] + node["width"] + 4, node["y"] + node["height"] / 2
    (page.touchscreen.tap if tap else page.mouse.move)(*place)
    route, _, amount = page.locator(".readout").inner_text().rpartition(": ")
    assert route == f"{COUNTRY} \N{RIGHTWARDS ARROW} E1 {COUNTRY}"
    return float(amount.removesuffix(" <i>t").replace(",", ""))


def shapes(page):
    return page.eval_on_selector_all(
        "#network path, #network rect",
        "all => all.map(e => e.getBBox()).map(b => [b.x, b.y, b.width, b.height])",
    )


def test_the_controls_switch_the_flows(open_report, fit):
    page, flows = (
        open_report(),
        fit.hub_network()["exports"].sel(exporter=COUNTRY)[:, 0],
    )
    first = shapes(page)
    assert shown_value(page) == pytest.approx(flows.sum().item(), rel=0.006)
    page.locator("form").get_by_label("time").select_option("2010-01-01")
    page.locator("form").get_by_label("commodity").select_option(label=MARKUP)
    page.mouse.move(0, 0)
    expected = flows.sel(time="2010-01-01", commodity=MARKUP)
    assert shown_value(page) == pytest.approx(expected.item(), rel=0.006)
    assert not np.allclose(shapes(page), first, atol=1)
    for label in ("time", "commodity"):
        page.locator("form").get_by_label(label).select_option("all")
    np.testing.assert_allclose(shapes(page), first, atol=0.1)
    assert page.locator("b, i, img[src=x]").count() == 0


def test_it_reads_without_scripts(open_report):
    page = open_report(java_script_enabled=False)
    assert (
        page.locator("#network svg").is_visible()
        and not page.locator("form").is_visible()
    )
    assert page.locator("path title").first.text_content().endswith(",000 <i>t")


def test_it_fits_a_phone(open_report):
    page = open_report(viewport={"width": 375, "height": 700}, has_touch=True)
    assert page.evaluate("document.documentElement.scrollWidth") <= 375
    assert shown_value(page, tap=True) > 0


def long_names():
    da = xtfm.simulate({"shop": 5, f"{MARKUP}sku": 300}, (2, 8), 30, rng=0)["data"]
    da = da.assign_coords(shop=[f"{MARKUP}{'w' * 60}{k}" for k in range(5)]).rename(
        MARKUP
    )
    da.attrs["long_name"] = MARKUP
    return da.tfm.fit(r=(2, 8)).name_factors("shop", [MARKUP, COUNTRY])


KINDS = {
    "intensity": lambda trade: trade.tfm.fit(
        r=8, transformation="intensity"
    ).name_factors("importer", [MARKUP + x for x in "abcdefgh"]),
    "field": lambda _: xtfm.simulate({"lat": 12, "lon": 20}, 2, 30, rng=0)[
        "data"
    ].tfm.fit(r=2),
    "long names": lambda _: long_names(),
}
#: Gives the elements that reach past the window, or that scroll sideways.
TOO_WIDE = """[...document.querySelectorAll("body, div, table, img, svg")].filter(
    e => e.getBoundingClientRect().right > innerWidth + 1 || e.scrollWidth > e.clientWidth + 1
).map(e => e.className + e.tagName)"""


@pytest.mark.parametrize("kind", KINDS)
def test_each_kind_has_a_picture_on_the_first_screen_and_no_sideways_scrolling(
    open_report, trade, kind
):
    page = open_report(KINDS[kind](trade))
    for width, height in (1280, 720), (360, 640):
        page.set_viewport_size({"width": width, "height": height})
        assert page.locator("svg, img").first.bounding_box()["y"] < height - 150
        assert page.evaluate(TOO_WIDE) == []
    assert page.locator("b, i, img[src=x]").count() == 0


def test_folded_labels_open_without_scripts(open_report):
    page = open_report(long_names(), java_script_enabled=False)
    fold = page.locator("details").first
    assert not fold.locator("td").first.is_visible()
    fold.locator("summary").click()
    assert fold.locator("td").first.is_visible()
    assert MARKUP in page.locator("h1").inner_text()
