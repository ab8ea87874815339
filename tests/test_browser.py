"""`tdprop-edu lab` in a real browser: run chapter 1, and move its sliders."""

import os
import secrets
import shutil
import socket
import subprocess
import sys
import time

import pytest
from playwright.sync_api import expect, sync_playwright

BROWSER = next(filter(None, map(shutil.which, ["google-chrome", "chromium"])), None)
pytestmark = pytest.mark.skipif(
    BROWSER is None and not os.environ.get("REQUIRE_BROWSER"),
    reason="neither chromium nor google-chrome is on the PATH",
)


@pytest.fixture
def lab_address(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    token = secrets.token_hex()
    options = [
        "--no-browser",
        "--ip=127.0.0.1",
        f"--port={port}",
        # JupyterLab would otherwise ask the internet for news and extensions.
        "--LabApp.news_url=",
        "--LabApp.check_for_updates_class=jupyterlab.NeverCheckForUpdate",
        "--LabApp.extension_manager=readonly",
    ]
    folders = ("JUPYTER_CONFIG_DIR", "JUPYTER_DATA_DIR", "JUPYTER_RUNTIME_DIR")
    settings = dict.fromkeys(folders, str(tmp_path / "jupyter")) | {"JUPYTER_TOKEN": token}
    command = [sys.executable, "-m", "tdprop_edu", "lab", tmp_path / "course", "--", *options]
    with subprocess.Popen(command, env=os.environ | settings) as server:
        try:
            for _ in range(600):
                with socket.socket() as client:
                    if server.poll() is not None or client.connect_ex(("127.0.0.1", port)) == 0:
                        break
                time.sleep(0.1)
            yield f"http://127.0.0.1:{port}/?token={token}"
        finally:
            server.terminate()


def test_the_explorer_answers_its_sliders(lab_address):
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=BROWSER)
        page = browser.new_page(viewport={"width": 1500, "height": 9000})  # the whole chapter
        page.goto(lab_address)
        expect.set_options(timeout=90_000)
        expect(page.get_by_role("heading", name="TD is a linear iteration")).to_be_visible()
        expect(page.get_by_text("| Idle")).to_be_visible()
        page.get_by_role("menuitem", name="Run", exact=True).click()
        page.get_by_text("Run All Cells", exact=True).click()

        words, picture = page.locator(".widget-html-content"), page.locator("img.widget-image")
        expect(words).to_contain_text("ρ is 0.8732 for TD and 0.6447 for Jacobi")

        page.get_by_role("button", name="Best α for TD").click()
        expect(page.locator(".widget-readout").nth(1)).to_have_text("1.256")
        page.wait_for_timeout(1000)  # for the browser's rounded value to come back
        expect(words).to_contain_text("ρ is 0.8408 for TD")

        # With γ = 0, H = I, so both methods have ρ = |1 − α|.
        for slider, expected in enumerate(["0.2555 for TD and 0.2555", "0.9900 for TD and 0.9900"]):
            before = picture.screenshot()
            page.locator(".noUi-handle").nth(slider).hover()
            page.mouse.down()
            page.mouse.move(
                0, page.locator(".noUi-handle").nth(slider).bounding_box()["y"], steps=5
            )
            page.mouse.up()
            expect(words).to_contain_text(expected)
            assert picture.screenshot() != before

        expect(page.locator('[data-mime-type="application/vnd.jupyter.stderr"]')).to_have_count(0)
