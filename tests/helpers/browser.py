"""Headless Chromium from PATH, kept off the network."""

import os
import shutil

import pytest


def start_chromium(profile):
    webdriver = pytest.importorskip("selenium.webdriver")
    binary, driver = shutil.which("chromium") or shutil.which("chromium-browser"), shutil.which("chromedriver")
    if not (binary and driver):
        pytest.skip("needs chromium and chromedriver on PATH")
    options = webdriver.ChromeOptions()
    options.binary_location = binary
    flags = [
        *("--headless", "--window-size=1100,1400", f"--user-data-dir={profile}", "--no-first-run", "--disable-gpu"),
        *("--disable-quic", "--disable-background-networking", "--disable-component-update", "--disable-sync"),
        *("--disable-dev-shm-usage", "--host-resolver-rules=MAP * ~NOTFOUND"),
    ]
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        flags.append("--no-sandbox")  # Chromium refuses to start as root without it
    for flag in flags:
        options.add_argument(flag)
    options.set_capability("goog:loggingPrefs", {"browser": "ALL", "performance": "ALL"})
    # Given both paths, selenium never runs its manager, which would download drivers and send statistics.
    return webdriver.Chrome(options, webdriver.ChromeService(driver))
