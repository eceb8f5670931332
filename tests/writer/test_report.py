"""report.html in real Chromium, as a reviewer and a buyer use it."""

import re
from pathlib import Path
from urllib.parse import urlparse
from urllib.request import url2pathname

import numpy as np
import pytest
import skrf
from playwright.sync_api import expect

from tbatch.writer.report.curves import packed
from tests.benchmarks.ports import generated_ports
from tests.helpers import PLAIN, SPECS, cell_of, design, editing, tbatch

MARKUP = '<img src=x onerror="document.title=1"></script>'
UNCONFIRMED = PLAIN | {"parts": "library", "topology": "pC=GQM1555C2D1R1BB01D", "return_loss_db": 6}
CROSSINGS = """(card) => [...card.querySelectorAll("svg.inside")].flatMap((plot) => {
  const points = (path) => path.getAttribute("d").match(/[-\\d.]+,[-\\d.]+/g).map((xy) => xy.split(",").map(Number));
  const curves = [...plot.querySelectorAll(".curve.built")].flatMap(points);
  return [...plot.querySelectorAll(".limit")].map((limit) => {
    const [edge, ...tips] = points(limit).slice(0, -1), inward = Math.sign(tips[0][1] - edge[1]);
    const tipAt = (x) => tips.reduce((a, b) => (Math.abs(b[0] - x) < Math.abs(a[0] - x) ? b : a))[1];
    const under = curves.filter(([x]) => x > tips[0][0] - 0.02 && x < tips.at(-1)[0] + 0.02);
    const isCrossed = under.some(([x, y]) => (tipAt(x) - y) * inward > 0.1);
    return [limit.classList.contains("met"), under.length ? isCrossed : null, tips.at(-1)[0] - tips[0][0]];
  });
})"""
"""For each limit of a card: whether it is drawn as met, whether the built curve enters it, and its width."""


@pytest.fixture(scope="module")
def mixed():
    return design(
        {"port": "low", "freq": "433.92 MHz", "z_load": 30, "h2_db": 20},
        {"port": MARKUP, "freq": "2.44 GHz", "z_load": "20-j9", "h2_db": 15, "topology": "Pi", "bandwidth": "2%"},
        {"port": "coarse 5%", "freq": "915 MHz", "z_load": "12-j40", "h2_db": 36, "parts": "E6"},
        {"port": "broken", "freq": "</script>", "z_load": 30},
        {"port": "bare", "freq": "90 MHz", "z_load": 50},
    )


@pytest.fixture(scope="module")
def example():
    return tbatch.design(SPECS / "example.xlsx")


@pytest.fixture(scope="module")
def many():
    return tbatch.design(generated_ports(2000))


@pytest.fixture(scope="module")
def lna():
    return tbatch.design(SPECS / "lna.csv")


def listed(page):
    return page.locator("#ports-table td.port").all_text_contents()


def found(page, typed):
    page.fill("#filter", typed)
    return set(listed(page))


def table(page, name):
    headers, *rows = page.locator(f"#{name}-table tr").evaluate_all(
        "(rows) => rows.map((row) => [...row.cells].map((cell) => cell.textContent.trim()))"
    )
    return [dict(zip(headers, row, strict=True)) for row in rows]


def opened_card(page, name):
    card = page.locator(".design.opened")
    expect(card.locator("h3")).to_contain_text(name)
    expect(card.locator("h3")).to_be_in_viewport()
    return card


def plotted(card, title, style):
    """Read a curve off a plot by the numbers on its axes, as a person would."""
    drawing = card.locator(f'svg[aria-label="{title}"]')
    grid = drawing.locator(":scope > .grid").evaluate_all(
        "(lines) => lines.map((line) => [line.getAttribute('d'), line.nextSibling.textContent])"
    )
    axes = {"x": [], "y": []}
    for steps, number in grid:
        x, y, other_x, _ = map(float, re.findall(r"[-\d.]+", steps))
        axes["x" if x == other_x else "y"].append((x if x == other_x else y, float(number)))
    steps = drawing.locator(f".curve.{style}").first.get_attribute("d")
    points = np.array(re.findall(r"([-\d.]+),([-\d.]+)", steps), float).T
    return [np.polyval(np.polyfit(*np.transpose(axes[name]), 1), own) for name, own in zip("xy", points, strict=True)]


def test_trouble_comes_first_and_text_stays_text(report, mixed):
    page = report(mixed)
    assert "3 of 5 ports ok" in page.inner_text(".verdict")
    assert listed(page)[:2] == ["broken", "coarse 5%"] and MARKUP in listed(page)
    assert page.locator("img").count() == 0 and page.locator(".design").count() == 5


def test_only_the_columns_in_use_are_shown_and_the_verdict_is_first(report):
    page = report(design(PLAIN | {"freq": "soon"}))
    assert list(table(page, "ports")[0]) == ["Status", "Port", "Notes", "Spec row"]
    assert page.locator("#bom-table, #amplifiers-table, #changes-table, .design svg").count() == 0


def test_sorting_is_by_number_with_blanks_last(report, mixed):
    page = report(mixed)
    page.get_by_role("button", name="Frequency").click()
    assert listed(page) == ["bare", "low", "coarse 5%", MARKUP, "broken"]
    page.get_by_role("button", name="Frequency").click()
    assert listed(page) == [MARKUP, "coarse 5%", "low", "bare", "broken"]


def test_a_design_shows_the_solver_s_numbers(report, mixed):
    card, row = opened_card(report(mixed, "low"), "low"), mixed.ports.iloc[0]
    for text in (f"{row.h2_built_db:.2f}", f"{row.c1_built_pf:g} pF", "C1", "2f: 20"):
        assert text in card.text_content()
    gain_db = np.interp([0.43392, 0.86784], *plotted(card, "Gain, dB", "built"))
    assert gain_db[0] - gain_db[1] == pytest.approx(row.h2_built_db, abs=0.05)
    # The path on the Smith chart ends as far from the source's mark as the return loss says.
    dot, mark = (card.locator(f"circle.{kind}").last for kind in ("dot", "target"))
    places = [complex(float(each.get_attribute("cx")), float(each.get_attribute("cy"))) for each in (dot, mark)]
    assert abs(places[0] - places[1]) / 108 == pytest.approx(10 ** (-row.return_loss_built_db / 20), abs=0.002)


def test_a_packed_curve_comes_back_with_its_gaps(report, mixed):
    values = np.array([0, -0.01, 0.16, np.nan, 123456.78, -np.inf, -300, 0.31, 0.32])
    back = report(mixed).evaluate("unpacked", packed(values[:, None], 2)[0])
    np.testing.assert_array_equal(back, np.where(np.isfinite(values), values, np.nan))


def test_each_of_2000_ports_has_its_design_in_a_file_that_can_be_mailed(report, many):
    page = report(many)
    assert Path(url2pathname(urlparse(page.url).path)).stat().st_size < 10_000_000
    assert page.locator("#ports-table td.port a").count() == 2000
    assert page.evaluate("ports.filter((port) => port.curves && drawings[port.schematic]).length") == 2000
    assert page.locator(".design").count() == 20
    last = many.ports.set_index("port").loc[listed(page)[-1]]
    page.locator("#ports-table + .more").click()
    page.locator("#ports-table td.port a").last.click()
    card = opened_card(page, last.name)
    assert card.locator("svg[role=img]").count() == 4 and f"{last.h3_built_db:.2f}" in card.text_content()


def test_a_report_that_cannot_hold_every_port_says_so(tmp_path):
    ports = generated_ports(2100)
    ports["port"] += "&<" * 400
    page = tbatch.design(ports).write(tmp_path, "html")[0].read_bytes()
    assert len(page) < 10_000_000 and re.search(rb"the first [\d,]+ of 2,100", page)


@pytest.mark.parametrize(
    ("address", "name"), [("broken", "broken"), ("coarse 5%", "coarse 5%"), (MARKUP, MARKUP), ("row-6", "bare")]
)
def test_an_address_opens_its_port_also_under_a_filter(report, mixed, address, name):
    opened_card(report(mixed, address), name)
    page = report(mixed)
    assert found(page, "433 mhz") == {"low"} and page.locator(".design").count() == 1
    page.evaluate("(name) => { location.hash = encodeURIComponent(name); }", address)
    opened_card(page, name)


def test_names_are_links_and_a_card_leads_back(report, mixed):
    page = report(mixed)
    page.locator(".verdict a", has_text="broken").click()
    assert "Error" in opened_card(page, "broken").text_content()
    page.locator("#problems-table a", has_text="coarse").first.click()
    opened_card(page, "coarse").locator(".back").click()
    expect(page.locator("#ports-table a", has_text="coarse")).to_be_focused()
    expect(page.locator("#ports-table a", has_text="coarse")).to_be_in_viewport()
    assert "has no port nowhere" in report(mixed, "nowhere").inner_text("#about-cards")


def test_two_rows_of_one_name_each_have_a_link(report):
    page = report(design(PLAIN | {"port": "A"}, PLAIN | {"port": "A"}))
    for at, status in enumerate(("rejected", "ok")):
        page.locator("#ports-table a").nth(at).click()
        opened_card(page, status)


def test_a_shared_network_names_its_rows_and_labels_each_curve(report):
    shared = PLAIN | {"network": "ANT", "return_loss_db": 10}
    page = report(design(shared | {"port": "EU", "freq": "868 MHz"}, shared | {"port": "US"}), "EU")
    card = opened_card(page, "EU")
    assert card.locator(".joined").inner_text() == "Shares the network ANT with US."
    assert card.locator('svg[aria-label^="Return loss"] .tag.built').all_text_contents() == ["EU", "US"]
    card.locator(".joined a").click()
    opened_card(page, "US")


def test_the_filter_finds_a_value_and_no_other(report, many):
    page, parts = report(many), many.networks
    for typed, value in (("1 pF", "1 pF"), ("6.2nH", "6.2 nH"), ("0.0062 uh", "6.2 nH")):
        assert found(page, typed) == set(parts.network[parts.value == value]) != set()
    assert found(page, "c1") == set(parts.network[parts.ref == "C1"])
    assert found(page, "low_yield") == set(many.problems.port[many.problems.reason == "low_yield"]) != set()


def test_the_filter_finds_a_part_number_and_the_reason_of_a_miss(report, example, mixed):
    page, line = report(example), example.bom.iloc[0]
    assert found(page, line.mpn) == found(page, line.supplier_pn) == set(line.ports.split(", "))
    assert len(found(page, "C1")) == 1
    assert found(report(mixed), mixed.ports.reason[2]) == {"coarse 5%"}


def test_after_back_the_controls_and_the_rows_agree(report, mixed):
    page = report(mixed)
    page.select_option("#status", "miss")
    page.locator("#ports-table a").click()
    page.select_option("#status", "rejected")
    expected = {"": 5, "miss": 1, "rejected": 1}
    for leave in (lambda: None, lambda: page.goto("about:blank")):
        leave()
        page.go_back()
        page.wait_for_selector(".design")
        status, shown = page.input_value("#status"), [row["Status"] for row in table(page, "ports")]
        assert len(shown) == expected[status] and all(status in each for each in shown)


def test_only_a_curve_that_fails_crosses_its_limit(report, many, example, mixed):
    def limits(result, count):
        every = f"ports.filter((port) => port.curves).slice(0, {count}).map(cardElement).flatMap({CROSSINGS})"
        return report(result).evaluate(every)

    spots = limits(many, 200)
    assert len(spots) == 600 and {tuple(each) for each in spots} == {(True, False, 0)}
    stopped = design(PLAIN | {"bandwidth": "3%", "h2_db": 20, "stop_bands": "25 dB at 2.4-2.5 GHz"})
    assert [each[:2] for each in limits(stopped, 1)] == [[True, False]] * 3
    assert {tuple(each[:2]) for each in limits(example, 20)} == {(True, False)}
    assert {tuple(each[:2]) for each in limits(mixed, 5)} == {(True, False), (False, True)}


def test_a_curve_beyond_the_axis_is_cut_off_and_not_flattened(report):
    card = report(design(PLAIN | {"parts": "exact"})).locator(".design")
    assert plotted(card, "Return loss, dB", "built")[1].max() > 60  # the axis ends at 40
    assert card.locator("svg.inside").last.evaluate("(plot) => getComputedStyle(plot).overflow") == "hidden"


def test_a_part_has_one_name_and_a_link_is_not_an_empty_footprint(report):
    ladder = {"topology": "pC=1pF sL=0 pC=0 sL=2.2nH", "refs": "C4, R9, C3, L7", "return_loss_db": 3}
    card = report(design(PLAIN | ladder)).locator(".design")
    drawn = dict(
        card.locator("[data-label]").evaluate_all("(all) => all.map((g) => [...g.children].map((t) => t.textContent))")
    )
    assert list(drawn) == ["C4", "R9", "C3", "L7", "Source", "Load"]
    assert (drawn["R9"], drawn["C3"]) == ("0 Ω link", "do not fit")
    assert card.locator(".smith .tag").all_text_contents() == ["L7", "C4"]


def test_the_drawing_and_the_words_name_a_part_alike(report, many):
    for card in report(many).locator(".design").all():
        named = re.search(r"most is lost to (\w+) \(", card.text_content())[1]
        assert named in card.locator(".drawing .name").all_text_contents()


def test_a_row_says_which_table_it_is_of(report):
    result = design(UNCONFIRMED, {"port": "empty"})
    places = [row["Where"] for row in table(report(result), "problems")]
    assert "BOM row 2" in places and all(re.match("(spec|BOM) (row|cell) ", each) for each in places)


def test_the_bom_serves_a_buyer(report, example, tmp_path):
    rows = table(report(example), "bom")
    assert not any("_" in header for header in rows[0])
    for row, line in zip(rows, example.bom.itertuples(), strict=True):
        assert (row["Designators"], row["Ports"]) == (line.refs, line.ports)
        assert row["Supplier number"] == (line.supplier_pn or "△ missing")
    assert {row["Part number"] for row in table(report(design(PLAIN)), "bom")} == {"△ missing"}

    rare = design(UNCONFIRMED)
    marked = {at for at, row in enumerate(table(report(rare), "bom"), 2) if "unconfirmed" in row["Part number"]}
    assert marked == set(rare.problems.row[rare.problems.reason == "mpn_unconfirmed"]) != set()

    with editing(path := example.write(tmp_path, "xlsx")[0].with_name("design.xlsx")) as book:
        cell_of(book["BOM"], example.bom.line_id[0], "mpn").value = "XYZ-123"
    page = report(tbatch.update(path))
    assert table(page, "bom")[0]["Part number"] == "XYZ-123 △ not verified"
    assert "XYZ-123" in [row["After"] for row in table(page, "changes")]


def test_risk_is_defined_sorted_and_explained(report, many):
    page = report(many)
    assert page.locator("dfn").all_text_contents() == ["Margin", "Corner margin", "Yield"]
    rows = table(page, "ports")
    yields = [float(row["Yield, %"]) for row in rows]
    assert yields == sorted(yields)
    assert re.search("first to fail is .+ most is lost to", page.locator(".design").first.text_content())
    page = report(many, name := rows[yields.index(100) - 1]["Port"])
    assert "run tbatch explain" in opened_card(page, name).text_content()


def test_a_low_yield_stands_above_a_hint(report):
    result = design({"port": "hint", "freq": "90 MHz", "z_load": 50}, *generated_ports(30).pipe(_as_typed))
    ports, order = result.ports.set_index("port"), listed(report(result))
    quiet = ports.index[(ports.yield_pct < 100) & (ports.warnings == "")]
    assert ports.warnings["hint"] and len(quiet) and max(map(order.index, quiet)) < order.index("hint")


def _as_typed(ports):
    for row in ports.itertuples():
        yield {"port": row.port, "freq": f"{row.freq_mhz} MHz", "z_load": row.r_load, "h2_db": row.h2_db}


@pytest.mark.parametrize("name", ["example", "mixed", "lna"])
def test_a_phone_can_read_it(report, request, name):
    page = report(request.getfixturevalue(name), width=390)
    assert page.evaluate("document.documentElement.scrollWidth") == 390
    sizes = page.locator(".design text").evaluate_all(
        "(all) => all.map((text) => parseFloat(getComputedStyle(text).fontSize) * text.getScreenCTM().a)"
    )
    assert min(sizes) >= 10.5
    page.locator(".wide").evaluate_all("(all) => all.forEach((each) => { each.scrollLeft = 2000; })")
    for cell in page.locator(".wide tbody tr:first-child .port").all():
        assert 0 <= cell.bounding_box()["x"] < 200


def test_an_amplifier_has_a_card_that_its_rows_link_to(report, lna):
    page, row = report(lna, "LNA_OUT"), lna.amplifiers.iloc[0]
    assert opened_card(page, "LNA_OUT").locator(".joined a").all_text_contents()[1:] == ["LNA_IN"]
    page.locator(".opened .joined a").first.click()
    card = opened_card(page, "Amplifier")
    assert card.locator(".joined a").all_text_contents() == ["LNA_IN", "LNA_OUT"]
    assert [each[:2] for each in card.evaluate(CROSSINGS)] == [[True, False]] * 5
    sweep_ghz = skrf.Network(SPECS / "fet.s2p").f[[0, -1]] / 1e9
    for title, worst, level in (
        ("Gain, dB", min, row.gain_built_db),
        ("Noise figure, dB", max, row.nf_built_db),
        ("S11, dB", max, row.s11_db),
        ("S22, dB", max, row.s22_db),
    ):
        ghz, levels = plotted(card, title, "built")
        assert worst(levels[(ghz > 2.399) & (ghz < 2.4845)]) == pytest.approx(level, abs=0.02)
        assert f"{level:.2f}" in card.locator(".specs").text_content()
    ghz, mu = plotted(card, "Stability μ", "built")
    assert ghz[[0, -1]] == pytest.approx(sweep_ghz, abs=0.002) and mu.min() == pytest.approx(row.mu_built, abs=0.001)


def test_the_return_loss_from_the_load_is_plotted_where_it_is_asked(report):
    result = design(PLAIN | {"topology": "sR=10 pC=1pF", "return_loss_load_db": 6})
    card = report(result).locator(".design")
    level_db = np.interp(0.915, *plotted(card, "Return loss, dB", "other"))
    z_out, z_load = 1 / (1 / 60 + 2j * np.pi * 915e6 * 1e-12), 35 + 12j
    assert level_db == pytest.approx(-20 * np.log10(abs((z_out - z_load.conjugate()) / (z_out + z_load))), abs=0.05)
    assert "✓ 6 from the load" in card.text_content()


def test_a_harmonic_load_is_shown_within_what_is_allowed(report):
    row = {"freq": "1 GHz", "z_source": 50, "z_load": 50, "return_loss_db": 3, "topology": "sL=10nH"}
    card = report(design(row | {"z_h2": "open within 0.9"})).locator(".design")
    # 10 nH is 125.66 Ω at 2 GHz, which reflects 100 / |100 + j125.66| = 0.62 away from an open.
    assert "wants an open and sees 50 + j125.66 Ω" in card.text_content() and "at most 0.62" in card.text_content()
    chart = card.locator('svg[aria-label^="Harmonic"]')
    wanted, seen = (
        complex(*(float(chart.locator(kind).get_attribute(name)) for name in ("cx", "cy")))
        for kind in (".allowed", ".dot")
    )
    assert abs(wanted - seen) / 108 == pytest.approx(0.623, abs=0.002)


def test_the_list_of_ports_words_an_empty_slot_as_the_drawing_does(tmp_path):
    row = PLAIN | {"z_load": 50, "topology": "sL=0 pC=0 sC=100pF", "refs": "L1, C1, C2"}
    page = design(row).write(tmp_path, "html")[0].read_text(encoding="utf-8")
    assert "sL 0 Ω link, pC do not fit, sC 100 pF" in page
