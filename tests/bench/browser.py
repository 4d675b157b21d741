"""A headless Chromium that reaches no network, for the tests and the benchmark of the page."""

import importlib
from pathlib import Path
from typing import Any


def start_browser(profile: Path) -> Any:
    webdriver = importlib.import_module("selenium.webdriver")
    service = importlib.import_module("selenium.webdriver.chrome.service").Service("/usr/bin/chromedriver")
    options = webdriver.ChromeOptions()
    # Its sandbox does not start under root, which most containers are.
    for flag in ("headless=new", "no-sandbox", "disable-gpu", "disable-dev-shm-usage", "disable-background-networking", "no-proxy-server",
                 "host-resolver-rules=MAP * ~NOTFOUND", "window-size=1280,1000", f"user-data-dir={profile}"):
        options.add_argument("--" + flag)
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    browser = webdriver.Chrome(service=service, options=options)
    browser.set_page_load_timeout(120)
    return browser
