"""The page in headless Chromium. With SCREENSHOTS=FOLDER, it leaves pictures there."""

import os
import shutil
import signal

import pytest
from conftest import running_rack
from playwright.sync_api import expect, sync_playwright
from stand_in import cbu_shelf, cut_mains, one_bbu, psu_shelf
from web import BATTERIES, Client, running_daemon, running_shelf

expect.set_options(timeout=60_000)


@pytest.fixture
def page():
    only_loopback = "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"
    with sync_playwright() as playwright:
        options = {"executable_path": shutil.which("chromium"), "args": [only_loopback, "--no-proxy-server"]}
        browser = playwright.chromium.launch(**options)
        page = browser.new_page(ignore_https_errors=True, viewport={"width": 1280, "height": 1100})
        faults = []
        page.on("pageerror", lambda error: faults.append(error))
        page.on("request", lambda request: "://127.0.0.1:" in request.url or faults.append(request.url))
        yield page
        browser.close()
    assert faults == []


def screenshot(page, name):
    if folder := os.environ.get("SCREENSHOTS"):
        page.screenshot(path=f"{folder}/{name}.png", full_page=name == "phone")


def sign_in(page, name, password):
    page.get_by_label("Name").fill(name)
    page.get_by_label("Password").fill(password)
    page.locator("#sign-in button").click()


def test_an_outage_is_shown_as_it_happens(shelf, page):
    client = Client.of(shelf)
    page.goto(client.url)
    sign_in(page, "admin", "not this one")
    expect(page.locator("#sign-in-error")).to_contain_text("wrong")
    sign_in(page, *client.auth)
    expect(page.locator(".slot .state")).to_have_text(["Standby"] * 6)

    slot = page.locator(".slot").nth(1)
    slot.get_by_text("Actions").click()
    for answer in ["Cancel", "Confirm"]:
        assert client.get(f"{BATTERIES}/1")["LocationIndicatorActive"] in [False, None]
        slot.get_by_role("button", name="Locate").click()
        page.get_by_role("button", name=answer).click()
    expect(slot.locator(".led.blink")).to_have_text("FAULT")
    slot.get_by_text("Actions").click()

    shelf.ctl("pull 0 5")
    expect(page.locator("#redundancy")).to_contain_text("slot 5")
    expect(page.locator(".slot .state").last).to_have_text("Empty")
    shelf.ctl("ac off")
    expect(page.locator("#supply")).to_contain_text("On battery")
    expect(page.locator("#siren strong")).to_have_text("Quiet")
    if not os.environ.get("SCREENSHOTS"):
        shelf.ctl("advance 45s")
    expect(page.locator("#siren strong")).to_have_text("Sounding")
    expect(page.locator(".slot .state")).to_have_text(["Discharging"] * 5 + ["Empty"])
    expect(page.locator("#events .critical").first).to_contain_text("siren")
    assert page.locator("#volts path").get_attribute("d").count("L") >= 2
    screenshot(page, "page")

    page.set_viewport_size({"width": 360, "height": 740})
    page.wait_for_timeout(1200)
    assert page.evaluate("document.documentElement.scrollWidth") <= 360
    screenshot(page, "phone")


def test_strings_stay_text_and_stale_data_says_so(tmp_path, page):
    markup = "<img src=x onerror=alert(1)>"
    with one_bbu(markup) as bbu, running_daemon(tmp_path, "anonymous_read = true", bbu.device) as daemon:
        page.goto(daemon.url)
        expect(page.locator(".serial")).to_contain_text(markup)
        expect(page.locator("#events")).to_contain_text(markup)
        assert page.locator("img").count() == 0
        expect(page.locator("#controls")).to_be_hidden()

        daemon.process.send_signal(signal.SIGSTOP)
        try:
            expect(page.locator("#stale")).to_be_visible()
            screenshot(page, "stale")
        finally:
            daemon.process.send_signal(signal.SIGCONT)
        expect(page.locator("#stale")).to_be_hidden()


def test_a_v2_shelf_shows_three_slots_and_no_controls(tmp_path, page):
    with running_rack(tmp_path, "--shelf-type", "v2") as rack:
        client = Client.of(rack)
        page.goto(client.url)
        sign_in(page, *client.auth)
        rack.ctl("ac off")
        expect(page.locator("#supply")).to_contain_text("On battery")
        expect(page.locator(".slot:visible .state")).to_have_text(["Discharging"] * 3)
        expect(page.locator("#controls")).to_be_hidden()
        screenshot(page, "v2")


def test_a_psu_shelf_shows_its_mains_and_load(tmp_path, page):
    with running_shelf(tmp_path, "hpr-psu", psu_shelf()) as (client, modules):
        page.goto(client.url)
        sign_in(page, *client.auth)
        expect(page.locator(".slot .state")).to_have_text(["Supplying"] * 5 + ["Empty"])
        expect(page).to_have_title("Power shelf at rack address 0")
        expect(page.locator("#tiles h2")).to_have_text(["Mains", "Load", "Bus", "Redundancy"])
        expect(page.locator("#supply strong")).to_have_text("Present")
        expect(page.locator("#load")).to_contain_text("11.0 kW40 % of 27.5 kW")
        expect(page.locator(".slot").nth(2)).to_contain_text("230 V, 50 Hz")
        expect(page.locator("main button:visible, summary:visible")).to_have_count(0)

        cut_mains(modules.units[1])
        expect(page.locator("#supply")).to_contain_text("At 1 of 5 PSUs")
        screenshot(page, "psu")
        for words in modules.units[:5]:
            cut_mains(words)
        expect(page.locator(".slot .state")).to_have_text(["No mains"] * 5 + ["Empty"])
        expect(page.locator("#supply strong")).to_have_text("Lost")
        screenshot(page, "psu-outage")


def test_a_capacitor_shelf_shows_its_banks_and_only_their_controls(tmp_path, page):
    with running_shelf(tmp_path, "hpr-cbu", cbu_shelf()) as (client, modules):
        page.goto(client.url)
        sign_in(page, *client.auth)
        expect(page.locator(".slot:visible .state")).to_have_text(["Standby"] * 3)
        expect(page.locator("#tiles h2")).to_have_text(["Bus", "Stored energy", "Redundancy"])
        expect(page.locator("#stored strong")).to_have_text("108.0 kJ")
        expect(page.locator("#controls")).to_be_hidden()
        slot = page.locator(".slot").nth(1)
        expect(slot.locator(".cells i")).to_have_count(16)
        # 2.4 V of 3 V, which on a battery's scale would be no bar at all.
        expect(slot.locator(".cells i").first).to_have_attribute("style", "height: 80%;")

        slot.get_by_text("Actions").click()
        expect(slot.locator("button:visible")).to_have_text(["Locate", "Clear faults"])
        slot.get_by_role("button", name="Locate").click()
        page.get_by_role("button", name="Confirm").click()
        expect(page.locator("#outcome")).to_have_text("Locate: done")
        assert modules.units[1][292] == 1
        screenshot(page, "cbu")
