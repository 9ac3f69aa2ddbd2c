"""The report, opened from disk in headless Chromium."""

import re

import numpy as np
import pytest
from browser import chromium, settle
from street import FEEDER, HOUSE, SHOP, street

from explicit_aladin import load_scenario, simulate
from explicit_aladin.model.slacks import pressed
from explicit_aladin.report import page_data
from explicit_aladin.report.page import write_page
from explicit_aladin.results.assessment import Assessment

CSS = "css selector"
PICTURES = "return [...document.querySelectorAll('.chart canvas')].map(c => c.toDataURL())"


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    with chromium(tmp_path_factory.mktemp("profile")) as browser:
        # Far from the scenario's time zone, which is the one that the page must show.
        browser.execute_cdp_cmd("Emulation.setTimezoneOverride", {"timezoneId": "Asia/Tokyo"})
        yield browser


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("page")
    scenario = street(folder, top='timezone = "Europe/Berlin"', shop_size=2)
    return simulate(load_scenario(scenario), folder / "out")


def visit(browser, path):
    browser.get(path.as_uri())
    settle(browser)
    return browser


@pytest.fixture
def page(browser, run):
    return visit(browser, run.path.with_name("report.html"))


def choose(page, selector, value, event="change"):
    script = (
        "arguments[0].value = arguments[1]; arguments[0].dispatchEvent(new Event(arguments[2]))"
    )
    page.execute_script(script, page.find_element(CSS, selector), value, event)
    settle(page)


def texts(page, selector):
    script = "return [...document.querySelectorAll(arguments[0])].map(e => e.textContent)"
    return page.execute_script(script, selector)


def assert_lists(page, run, building, step):
    words, numbers = texts(page, "#words tbody th"), texts(page, "#words tbody td")
    listed = {w: float(n.split()[0].replace(",", "")) for w, n in zip(words, numbers, strict=True)}
    expected = {str(c): c.multiplier for c in run.active_constraints(building, step)}
    for ahead, price in enumerate(run.read("coordinated/limit_price")[step, :, 0]):
        if price:
            expected[f"{run.times[step + ahead]:%H:%M}: {FEEDER} at its upper limit"] = price
    assert listed == pytest.approx(expected, 6e-3)
    assert len(texts(page, "#plan td[title]")) == len(expected) > 0


def test_the_explorer_lists_the_stored_constraints_in_the_same_words(page, run):
    for building, step in [(0, 10), (2, 14), (1, 24), (2, 47)]:
        choose(page, "#explorer select", building)
        choose(page, "#step", step, "input")
        assert_lists(page, run, building, step)
    choose(page, "#moment", "2024-03-31T12:10")
    assert_lists(page, run, 2, 35)
    page.execute_script("document.querySelector('#previous').click()")
    settle(page)
    assert_lists(page, run, 2, 34)


def test_names_stay_text_and_nothing_is_fetched(page):
    assert texts(page, "h1") == ["<u>street</u>"]
    assert texts(page, "#building option") == [f"{HOUSE}-1", f"{HOUSE}-2", SHOP]
    assert texts(page, "#limit option") == [FEEDER, "transformer"]
    assert sorted(texts(page, "#suppliers tbody th")) == [f"{HOUSE}-1", f"{HOUSE}-2", SHOP]
    assert not [text for text in texts(page, "img, u, b, i") if not re.fullmatch("[▲▼!]?", text)]
    assert texts(page, "img, [src], [href]:not([href^='data:'])") == []
    assert page.execute_script("return performance.getEntriesByType('resource')") == []


def test_a_chart_shows_the_values_under_the_pointer_and_a_click_chooses_that_step(page, run):
    from selenium.webdriver import ActionChains

    ActionChains(page).move_to_element(page.find_element(CSS, "#voltage canvas")).click().perform()
    settle(page)
    ActionChains(page).move_by_offset(1, 1).move_by_offset(-1, 0).perform()
    step = int(page.find_element(CSS, "#step").get_property("value"))
    assert 20 < step < 26
    assert texts(page, "#tooltip strong")[0].endswith(f"{run.times[step]:%H:%M}")
    shown = dict(line.split(": ") for line in texts(page, "#tooltip div"))
    for label, case in (("coordinated", "coordinated"), ("on their own", "uncoordinated")):
        assert float(shown[label]) == pytest.approx(run.read(f"{case}/voltage")[step, 0], abs=6e-5)


def test_each_control_redraws_its_own_charts(page):
    names = page.execute_script("return [...document.querySelectorAll('.chart')].map(c => c.id)")

    def redrawn(action):
        before = page.execute_script(PICTURES)
        action()
        after = page.execute_script(PICTURES)
        return {name for name, a, b in zip(names, before, after, strict=True) if a != b}

    assert redrawn(lambda: choose(page, "#limit", 1)) == {"voltage", "limit-price"}
    assert redrawn(lambda: choose(page, "#zone", 1)) == {"temperature"}
    assert redrawn(lambda: choose(page, "#building", 2)) == {"building-power", "temperature"}
    assert redrawn(page.find_element(CSS, "[data-days='1']").click) == set(names)


def test_a_violation_leads_to_its_building_zone_and_time(page, run):
    (violation,) = run.summary["violations"]
    page.execute_script("document.querySelector('#violations button').click()")
    settle(page)
    assert texts(page, "#building :checked, #zone :checked") == [SHOP, violation["name"]]
    assert_lists(page, run, 2, violation["step"])


def test_a_run_too_large_for_the_page_shows_a_part_and_says_so(browser, run, tmp_path, monkeypatch):
    monkeypatch.setattr(page_data, "PLAN_ENTRIES", 2 * 24 * 16)
    monkeypatch.setattr(page_data, "LEAST_PLAN_STEPS", 24)
    monkeypatch.setattr(page_data.focus, "stress", lambda run, _: np.arange(run.steps))
    write_page(run, Assessment.of(run), tmp_path / "report.html")
    page = visit(browser, tmp_path / "report.html")
    assert "holds 2 of 3 buildings, from 2024-03-31 00:00" in texts(page, "#selection")[0]
    choose(page, "#building", 1)
    choose(page, "#step", 35, "input")
    assert_lists(page, run, 2, 35)


def test_the_page_fits_a_phone(page):
    screen = {"width": 380, "height": 800, "deviceScaleFactor": 2, "mobile": False}
    page.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", screen)
    width = page.execute_script("return document.documentElement.scrollWidth")
    page.execute_cdp_cmd("Emulation.clearDeviceMetricsOverride", {})
    assert width <= 380


def test_the_region_shows_each_prices_leeway_and_w_and_s(page, run):
    def titles(name):
        script = f"return [...document.querySelectorAll('#{name} td')].map(e => e.title)"
        return [read(title.rpartition(": ")[2]) for title in page.execute_script(script)]

    def read(text):
        return float(
            text.replace(",", "").replace("−", "-").replace("∞", "inf").replace("any", "inf")
        )

    for building, step in [(0, 10), (2, 14), (1, 2)]:
        choose(page, "#explorer select", building)
        choose(page, "#step", step, "input")
        region, cells = (
            run.region(building, step),
            np.reshape(texts(page, "#leeway tbody td"), (-1, 5)),
        )
        distances, edges = region.leeway
        changes = [*region.changes([f"{time:%H:%M}" for time in run.times[step:]]), ""]
        assert np.vectorize(read)(cells[:, [1, 3]]) == pytest.approx(distances, 6e-3)
        assert cells[:, [2, 4]].tolist() == np.array(changes)[edges].tolist()
        assert titles("W") == pytest.approx(region.W.ravel(), 6e-3, 1e-9)
        binding = np.flatnonzero(pressed(run.read("coordinated/limit_price", step)))
        assert titles("S") == pytest.approx(region.S[np.ix_(binding, binding)].ravel(), 6e-3)
        assert bool(titles("S")) == (step == 10)


def test_a_step_beyond_the_pages_regions_says_where_to_find_it(browser, run, tmp_path, monkeypatch):
    monkeypatch.setattr(page_data, "affordable_steps", lambda *_: 4)
    write_page(run, Assessment.of(run), tmp_path / "report.html")
    page = visit(browser, tmp_path / "report.html")
    assert page.find_element(CSS, "#region").is_displayed()
    choose(page, "#step", 0, "input")
    assert not page.find_element(CSS, "#region").is_displayed()
    assert re.match(
        "The page has the regions from .* inspect", page.find_element(CSS, "#no-region").text
    )
