import json
import os
import re
import shutil
import stat
import sys
import time
from pathlib import Path

import pytest
from conftest import make_folder, remove_folder
from harness import SETTLE, Mount, assert_refused, augurfs, report, run, shell

MARKUP = ["<img src=x onerror=document.title=1>", "<!--<script>", os.fsdecode(b"latin\xe9"), "evil\u202etxt.exe"]


def data_in(page):
    return json.loads(re.search(r'<script id="data".*?>(.*?)</script>', page.read_text(), re.DOTALL)[1])


@pytest.mark.any_user
def test_the_page_is_private_and_making_it_leaves_no_trace(either_mount, scratch):
    shell("mkdir -p d/e .ssh; echo x > d/e/file; echo x > .ssh/id; cat d/e/file; ln -s / d/out; mkfifo d/pipe", either_mount.path)
    page = scratch / "page.html"
    page.write_text("old")
    page.chmod(0o666)
    listings = either_mount.history("list")
    assert report("view", either_mount.path, "-o", page)["files"] == 3
    assert stat.S_IMODE(page.stat().st_mode) == 0o600 and either_mount.history("list") == listings
    assert data_in(page)["name"] == ["", "d", "e", "out", "pipe", "file"] and "://" not in page.read_text()

    augurfs("view", either_mount.path / "d/e", "-o", page, "--events", 1)
    part = data_in(page)
    assert (part["name"], part["allEvents"], part["eventPaths"]) == (["", "file"], 3, ["", "d/e/file"])

    either_mount.unmount()
    augurfs("view", either_mount.source, "-o", page)
    data = data_in(page)
    assert data["programs"][data["program"][-1]].endswith("/cat") and sum(opens for _, opens, _ in data["hits"]) == 1


def test_a_page_that_cannot_be_made(mount, scratch):
    assert_refused(augurfs("view", scratch, "-o", scratch / "page", check=False), 1, "mount it")
    assert_refused(augurfs("view", mount.path, "-o", scratch / "no/page", check=False), 1, "cannot write")
    assert_refused(augurfs("view", mount.path / "no", "-o", scratch / "page", check=False), 1, "cannot list")


@pytest.fixture(scope="module")
def browser():
    """With a page of three folders, whose sizes are as 6 to 3 to 1."""
    pytest.importorskip("selenium")
    if not shutil.which("chromedriver") or not os.access("/dev/fuse", os.R_OK | os.W_OK):
        pytest.skip("needs Chromium and FUSE")
    sys.path.append(str(Path(__file__).resolve().parents[1] / "bench"))
    from browser import start_browser

    folder = make_folder()
    mount = Mount(folder)
    files = {"big/deep/old": 400_000, "big/hot": 200_000, "mid/cached": 300_000, **{f"small/</script>/{name}": 25_000 for name in MARKUP}}
    for name, size in files.items():
        (mount.source / name).parent.mkdir(parents=True, exist_ok=True)
        (mount.source / name).write_bytes(os.urandom(size))
        (mount.source / name).chmod(0o644 if name == "big/hot" else 0o600)
    os.utime(mount.source / "big/deep/old", (1e9, 1e9))
    time.sleep(SETTLE)
    try:
        mount.mount()
        shell("for i in $(seq 60); do wc big/hot; done", mount.path)
        augurfs("repack", mount.path)
        run("head", "-c1", *list(files)[3:], cwd=mount.path)
        mount.remount("--predictor", "none")
        augurfs("warm", mount.path / "mid")
        augurfs("view", mount.path, "-o", folder / "page.html")
    finally:
        mount.clean_up()
    with start_browser(folder / "profile") as started:
        started.url = (folder / "page.html").as_uri()
        yield started
    remove_folder(folder)


class Page:
    def __init__(self, browser):
        self.browser = browser
        self.scheme("light")
        browser.get(browser.url)

    def __getitem__(self, selector):
        return self.browser.find_element("css selector", selector)

    def texts(self, selector):
        return self.browser.execute_script("return [...document.querySelectorAll(arguments[0])].map((each) => each.textContent)", selector)

    def press(self, *names):
        from selenium.webdriver import ActionChains, Keys
        ActionChains(self.browser).send_keys(*(getattr(Keys, name, name) for name in names)).perform()

    def scheme(self, name):
        self.browser.execute_cdp_cmd("Emulation.setEmulatedMedia", {"features": [{"name": "prefers-color-scheme", "value": name}]})

    def share_in_first_colour(self):
        """Of the pixels of the map, by the legend's first swatch."""
        return self.browser.execute_script("""
            const colour = document.querySelector("#legend i").style.backgroundColor, map = document.getElementById("map");
            const pixels = map.getContext("2d").getImageData(0, 0, map.width, map.height).data;
            let count = 0;
            for (let i = 0; i < pixels.length; i += 4 * 7) count += colour === `rgb(${pixels[i]}, ${pixels[i + 1]}, ${pixels[i + 2]})`;
            return count / (pixels.length / 4 / 7);""")


@pytest.fixture
def page(browser):
    yield Page(browser)
    assert browser.get_log("browser") == []
    assert browser.execute_script("return performance.getEntriesByType('resource')") == []


@pytest.mark.parametrize("colour, legend, share", [
    ("access", "Past hour 6 files, 585.9 KiB", 0.6), ("written", "Past hour 6 files, 585.9 KiB", 0.6), ("program", "wc 1 file, 195.3 KiB", 0.2),
    ("owner", " 7 files, 976.6 KiB", 1), ("readers", "World-readable 1 file, 195.3 KiB", 0.2), ("held", "Cached 1 file, 293.0 KiB", 0.3)])
def test_area_is_bytes_and_colour_is_as_the_legend_says(page, colour, legend, share):
    page[f"option[value={colour}]"].click()
    assert page.texts("#legend li")[0].endswith(legend)
    assert page.share_in_first_colour() == pytest.approx(share, rel=0.15)
    if colour == "held":
        assert page.texts("#legend li")[1:3] == ["Hot 1 file, 195.3 KiB", "Cold none"]


def test_the_keyboard_reaches_a_file_and_its_history(page):
    page.press("TAB", "TAB", "TAB", "TAB")
    assert page["#tip b"].text == "big/"
    page.press("RIGHT", "ENTER")
    assert page.texts("#crumbs button") == ["mount", "mid"] and "Cached" in page["#tip"].text
    page.press("BACKSPACE")
    assert page["#tip b"].text == "mid/"
    page.press("HOME", "ENTER", "END", "ENTER")
    assert set(page.texts("#rows td:last-child")) == {"big/hot"} and page["#found"].text == "1–50 of 60 events"
    page.press("TAB", "TAB", "TAB", "ENTER")
    assert len(page.texts("#rows tr")) == 10


def test_the_mouse_shows_tooltips_and_zooms(page):
    from selenium.webdriver import ActionChains
    corner = ActionChains(page.browser).move_to_element_with_offset(page["#map"], 60 - page["#map"].size["width"] // 2, 60 - page["#map"].size["height"] // 2)
    corner.perform()
    assert page["#tip b"].text == "big/deep/old" and "2001-09-0" in page["#tip"].text
    ActionChains(page.browser).click().click().perform()
    assert page.texts("#crumbs button") == ["mount", "big", "deep"]
    page["#crumbs button"].click()
    assert page.texts("#crumbs button") == ["mount"]


def test_the_history_is_searched_and_sorted_and_names_stay_text(page):
    page.press("/", "HEAD script>")
    page["th:last-child button"].click()
    assert [text.removeprefix("small/</script>/") for text in page.texts("#rows td:last-child")] == [MARKUP[1], MARKUP[0], r"evil\u202etxt.exe", r"latin\xe9"]
    assert page.texts("img") == [] and page.browser.title == "mount – augurfs"
    assert "of 64 opens" in page["#hits-note"].text and page["#hits i"].is_displayed()


def test_dark_mode_follows_the_system_and_the_button(page):
    def brightness():
        return int(re.search(r"\d+", page["body"].value_of_css_property("background-color"))[0])

    assert brightness() > 200
    page.scheme("dark")
    page.browser.refresh()
    assert brightness() < 50 and page.share_in_first_colour() > 0.5
    page["#theme"].click()
    assert brightness() > 200


def test_a_cold_file_has_a_class_of_its_own(page):
    page.browser.execute_script("data.held[data.name.indexOf('old')] = 3")
    page["option[value=held]"].click()
    assert page.texts("#legend li")[2] == "Cold 1 file, 390.6 KiB"
