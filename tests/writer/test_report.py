"""report.html in real Chromium."""

import re

import pytest
from playwright.sync_api import sync_playwright

from tests.benchmarks.ports import generated_ports
from tests.helpers import PLAIN, design, tbatch

MARKUP = '<img src=x onerror="document.title=1">'


@pytest.fixture(scope="module")
def opened(chromium, tmp_path_factory):
    result = design(
        {"port": "low", "freq": "433 MHz", "z_load": 30, "h2_db": 20},
        {"port": MARKUP, "freq": "2.44 GHz", "z_load": "20-j9", "h2_db": 15, "topology": "Pi", "bandwidth": "2%"},
        {"port": "coarse", "freq": "915 MHz", "z_load": "12-j40", "h2_db": 36, "parts": "E6"},
        {"port": "broken", "freq": "</script>", "z_load": 30},
        {"port": "bare", "freq": "90 MHz", "z_load": 50},
    )
    path = result.write(tmp_path_factory.mktemp("report"), "html")[0]
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium, args=["--disable-background-networking"])
        page, complaints, requests = browser.new_page(offline=True), [], []
        page.on("console", lambda message: complaints.append(message.text))
        page.on("pageerror", lambda error: complaints.append(error))
        page.on("request", lambda request: requests.append(request.url))
        page.goto(path.as_uri())
        yield page, result
        assert (complaints, set(requests)) == ([], {path.as_uri()})
        browser.close()


def listed(page):
    return page.locator("#ports tbody tr:visible td.port").all_inner_texts()


def test_trouble_comes_first_and_text_stays_text(opened):
    page, _ = opened
    page.reload()
    assert "3 of 5 ports ok" in page.inner_text(".verdict")
    assert listed(page)[:2] == ["broken", "coarse"] and MARKUP in listed(page)
    assert page.locator("img").count() == 0


def test_sorting_is_by_number_with_blanks_last(opened):
    page, _ = opened
    page.reload()
    page.get_by_role("button", name="Frequency").click()
    assert listed(page) == ["bare", "low", "coarse", MARKUP, "broken"]
    page.get_by_role("button", name="Frequency").click()
    assert listed(page) == [MARKUP, "coarse", "low", "bare", "broken"]


def test_filters_hide_rows_and_their_designs(opened):
    page, _ = opened
    page.reload()
    page.fill("#filter", "433 mhz")
    assert (listed(page), page.locator(".design:visible").count()) == (["low"], 1)
    page.fill("#filter", "")
    page.select_option("#status", "miss")
    assert listed(page) == ["coarse"]


def test_a_design_shows_the_solver_s_numbers(opened):
    page, result = opened
    page.reload()
    design, row = page.locator("#row-2"), result.ports.iloc[0]
    assert design.locator("svg").count() == 4
    for text in (f"{row.h2_built_db:.2f}", f"{row.c1_built_pf:g} pF", "C1", "2f: 20"):
        assert text in design.text_content()
    # The path on the Smith chart ends as far from the source's mark as the return loss says.
    dot, mark = (design.locator(f"circle.{kind}").last for kind in ("dot", "limit"))
    places = [complex(float(each.get_attribute("cx")), float(each.get_attribute("cy"))) for each in (dot, mark)]
    assert abs(places[0] - places[1]) / 108 == pytest.approx(10 ** (-row.return_loss_built_db / 20), abs=0.002)


def test_a_large_batch_stays_small_enough_to_mail(tmp_path):
    ports = generated_ports(2500)
    ports["port"] += "&<" * 400
    page = tbatch.design(ports).write(tmp_path, "html")[0].read_bytes()
    assert len(page) < 10_000_000
    assert page.count(b'class="design"') == 200 and re.search(rb"200 of [\d,]+ designs", page)


def test_a_report_with_no_design_at_all(tmp_path):
    page = design(PLAIN | {"freq": "soon"}).write(tmp_path, "html")[0].read_text(encoding="utf-8")
    assert "0 of 1 port ok" in page and 'class="design"' not in page
