"""The pages in a real Chromium."""

import json
import os
import re
import shutil
import subprocess
import sys

import pytest

import flextorch
from flextorch.live.channels import ChannelState
from flextorch.live.server import serving
from flextorch.live.view import OPERATOR, Channels, Cue, Hand, Heading, Log, View
from tests.live.streams import wait_until

BROWSERS = "chromium-headless-shell", "chromium", "chromium-browser", "google-chrome"
# The cued finger, once it is the one that the hand flexes most.
FOLLOWED = """() => {
    const flexion = (finger) => Number(finger.dataset.flexion ?? 0);
    const fingers = [...document.querySelectorAll("#hand g")];
    const [most] = fingers.sort((a, b) => flexion(b) - flexion(a));
    const cue = document.getElementById("cue").textContent;
    return most && flexion(most) > 0.4 && most.dataset.finger === cue && cue !== %r && cue;
}"""


@pytest.fixture(scope="module")
def browser():
    if not (path := next(filter(None, map(shutil.which, BROWSERS)), None)):
        pytest.skip(f"No Chromium is on the PATH, as any of {', '.join(BROWSERS)}")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        # No name resolves, so that the browser reaches nothing beyond this machine.
        rules = "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"
        with playwright.chromium.launch(executable_path=path, args=[rules]) as launched:
            yield launched


def opened(browser, address, errors):
    page = browser.new_context().new_page()
    page.set_default_timeout(120_000)
    page.on("pageerror", lambda error: errors.append(error))
    page.goto(address)
    return page


def test_the_cues_change_the_hand_follows_and_the_operator_pauses(browser, rehearsed, tmp_path):
    """The session waits for the page, and is killed in the end."""
    command = [sys.executable, "-m", "flextorch", "session", tmp_path, "--rehearse"]
    command += ["--from", rehearsed, "--name", f"browser-{os.getpid()}"]
    environment, errors = os.environ | {"BROWSER": "true"}, []
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, env=environment) as session:
        try:
            address = re.search(r"http://\S+", session.stdout.readline())[0]
            participant = opened(browser, address, errors)
            operator = opened(browser, f"{address}operator", errors)
            first = participant.wait_for_function(FOLLOWED % "").json_value()
            operator.click("#pause")
            participant.wait_for_selector("#cue:text-is('pause')")
            operator.wait_for_selector("#activity:text-is('Paused')")
            assert participant.inner_text("body").strip() == "pause"
            assert operator.locator("#channels li.good").count() == 16
            operator.click("#continue")
            participant.wait_for_function(FOLLOWED % first)
            wait_until(lambda: "Bad Interval" in (tmp_path / "block1.vmrk").read_text())
        finally:
            session.kill()
    operator.wait_for_selector("#status:text('not running')")
    assert errors == []
    assert json.loads((tmp_path / "session.json").read_text())["blocks"] == []
    with pytest.warns(flextorch.DataWarning, match="as bad"):
        assert flextorch.read(tmp_path / "block1.vhdr").duration > 2
    assert first in (tmp_path / "block1.vmrk").read_text()


def test_names_stay_text(browser):
    name, view, errors = '<img src=x onerror="document.title=1"><b>', View(), []
    view.show(Heading(name, [name]))
    view.show(Log([name]))
    view.show(Channels([ChannelState(name, float("nan"), "good")]))
    view.show(Hand([name, "other"], [1.0, 0.0], name, 0.0))
    view.show(Cue(1, name, name, [name, "other"]))
    with serving(view, 0, OPERATOR) as address:
        page = opened(browser, address, errors)
        page.wait_for_selector("#cue.cued")
        assert page.text_content("body").count(name) == 7
        assert page.locator("img").count() == 0
        page.close()
    assert errors == []
