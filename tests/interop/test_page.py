"""The page in headless Chromium. With SCREENSHOTS=FOLDER, it leaves pictures there."""

import os
import re
import shutil
import signal
import subprocess

import pytest
from conftest import PROGRAMS, running_rack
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
        page = browser.new_page(
            ignore_https_errors=True, timezone_id="Asia/Tokyo", viewport={"width": 1280, "height": 1100}
        )
        faults = []
        page.on("pageerror", lambda error: faults.append(error))
        page.on("request", lambda request: "://127.0.0.1:" in request.url or faults.append(request.url))
        yield page
        browser.close()
    assert faults == []


def screenshot(page, name):
    if folder := os.environ.get("SCREENSHOTS"):
        page.screenshot(path=f"{folder}/{name}.png", full_page=name.endswith("whole"))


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
    expect(page.locator("#redundancy")).to_contain_text("Below planSlot 5 is empty or silent. At this load")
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
    expect(page.locator("#verdict h2")).to_have_text(
        re.compile(r"On battery: the rack drops in (about )?\d+ s")
    )
    expect(page.locator("#verdict")).to_contain_text("time limit, register 289, not by their charge")
    expect(page.locator("#backup")).to_have_class("card bad")
    expect(page).to_have_title(re.compile(r"ON BATTERY, \d+ s · "))
    expect(page.locator("#events time").first).to_contain_text("GMT+9")
    screenshot(page, "page")

    page.set_viewport_size({"width": 360, "height": 740})
    page.wait_for_timeout(1200)
    assert page.evaluate("document.documentElement.scrollWidth") <= 360
    screenshot(page, "phone-whole")


def is_in_first_screen(page, locator):
    box = locator.bounding_box()
    return box["y"] + box["height"] <= page.viewport_size["height"]


def test_a_phones_first_screen_names_the_unit_what_to_do_and_the_whole_chain(rack, page):
    page.set_viewport_size({"width": 390, "height": 664})
    client = Client.of(rack)
    page.goto(client.url)
    sign_in(page, *client.auth)
    verdict = page.locator("#verdict")
    expect(verdict).to_contain_text(re.compile("Safe: on mains, with (about )?90 s of backup"))
    expect(verdict).to_have_class("card good")
    screenshot(page, "phone-safe")

    rack.ctl("fault 0 4 fuse")
    rack.ctl("fault 1 2 cell-temp 80")
    expect(verdict).to_contain_text(re.compile("Slot 4 has a fault.*permanent: replace the unit"))
    expect(verdict).to_contain_text("This assumes the rack's design load, 30.0 kW")
    own, other = page.locator(".shelf").all()
    expect(own.locator(".chip.bad")).to_contain_text("4Fault")
    expect(other.locator(".chip.bad")).to_contain_text("2Fault")
    expect(other).to_contain_text("5 BBUs ready, redundancy lost")
    expect(page.locator(".slot").nth(4).locator("meter")).to_have_class("unusable")
    expect(page.locator(".slot").nth(4)).to_contain_text("replace the unit")
    assert is_in_first_screen(page, verdict) and is_in_first_screen(page, other)
    assert page.evaluate("document.documentElement.scrollWidth") <= 390
    screenshot(page, "phone-fault")

    for slot, minutes in [("0,2", "10"), ("1", "8h")]:
        subprocess.run(
            [PROGRAMS / "pmc", "detach", minutes, f"--slot={slot}", "--yes", "--config", rack.config(0)],
            check=True,
        )
    expect(verdict.locator(".override")).to_have_text(
        [re.compile("slots 0, 2 .* 9 min"), re.compile("Slot 1 .* 7 h 59")]
    )

    other.get_by_role("link", name="Shelf 4").click()
    sign_in(page, *client.auth)
    expect(page.locator("#title")).to_contain_text("rack address 4")
    expect(verdict).to_contain_text(re.compile("Slot 2 .*airflow"))


def test_the_page_asks_before_it_drops_the_rack_and_then_shows_it_dead(shelf, page):
    client = Client.of(shelf)
    page.goto(client.url)
    sign_in(page, *client.auth)
    page.get_by_role("button", name="Forced discharge").click()
    page.get_by_role("button", name="Confirm").click()
    expect(page.locator("#outcome")).to_have_text("Forced discharge: done")
    expect(page.locator("#supply strong")).to_have_text("Peak shave")
    expect(page.locator("#verdict .override")).to_contain_text(
        re.compile(r"told to carry the rack, for \d+ s more")
    )
    screenshot(page, "shave")

    # The mains fail while the question is open.
    page.get_by_role("button", name="Detach").click()
    expect(page.locator(".hazard")).to_contain_text("An outage meanwhile would drop the rack")
    shelf.ctl("ac off")
    expect(page.locator(".hazard")).to_contain_text(re.compile("ON BATTERY.*DROPS THE RACK"))
    screenshot(page, "question")
    assert shelf.state()["bus_v"] > 46
    page.get_by_role("button", name="Confirm").click()

    expect(page.locator("#verdict h2")).to_have_text("The rack is down: the bus is dead")
    expect(page.locator("#supply")).to_have_class("card bad")
    expect(page.locator(".slot .state")).to_have_text(["Detached"] * 6)
    expect(page.locator("#verdict code")).to_have_text("pmc resume")
    expect(page).to_have_title(re.compile("RACK DOWN"))
    assert shelf.state()["bus_v"] < 42
    page.evaluate("scrollTo(0, 0)")
    screenshot(page, "dead")


def test_the_health_trend_has_the_result_of_a_test(shelf, page):
    client = Client.of(shelf)
    page.goto(client.url)
    sign_in(page, *client.auth)
    expect(page.locator("#health small")).to_be_visible()
    expect(page.locator("#health circle")).to_have_count(6)
    shelf.ctl("health 0 2 88")
    shelf.ctl("write 0 2 295 0")
    for _ in range(400):
        if shelf.state()["shelves"][0]["bbus"][2]["state"] == "soh-test":
            break
        shelf.ctl("advance 30s")
    expect(page.locator("#supply strong")).to_have_text("SOH test")
    shelf.ctl("advance 3h")
    expect(page.locator("#health circle.series-2")).to_have_count(2)
    expect(page.locator("#health li.series-2")).to_contain_text(re.compile(r"Slot 2: (8[6-9]|90) %"))
    screenshot(page, "health-whole")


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
            expect(page).to_have_title(re.compile("NO ANSWER"))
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
        expect(page.locator("main button:visible, summary:visible")).to_have_text(["Actions"] * 5)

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
