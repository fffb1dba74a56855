"""`cppcoad console` as a process of its own, worked in a real browser."""

import json
import os
import signal
import subprocess
from contextlib import contextmanager

import pytest

from tests.browser import chromium, visit
from tests.serving import CPPCOAD

TOKEN = "a-token-for-the-browser"


@contextmanager
def running(project):
    command = [CPPCOAD, "console", "--port=0", "--json"]
    environment = os.environ | {"CPPCOAD_CONSOLE_TOKEN": TOKEN, "CPPCOAD_OVERRIDES": "[]"}
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, cwd=project.folder, env=environment, **pipes) as process:
        try:
            yield process, json.loads("".join(process.stdout.readline() for _ in range(4)))["console"]
        finally:
            process.kill()


def labels(project):
    return project.decisions().dropna(subset="label").set_index("id")["label"].to_dict()


def current(page):
    return page.locator(".card.current").get_attribute("data-id")


def press(page, keys):
    """The ids of the cards that these keys met."""
    return [(current(page), page.keyboard.press(key))[0] for key in keys]


@pytest.mark.slow
def test_the_queue_is_worked_by_keyboard_and_without_the_script(decided):
    with running(decided) as (process, url), chromium() as browser:
        seen = visit(browser, f"{url}/review")
        page = seen.page
        page.get_by_label("Token").fill(TOKEN)
        page.keyboard.press("Enter")
        page.wait_for_selector("#keys")
        seen.errors.clear()  # The sign-in page comes with status 401.

        page.locator("[data-values]").last.wait_for(state="detached")
        assert page.locator(".card:has(table)").count() == 25
        anomaly, nominal, skipped, mistake = press(page, "ansa")
        page.keyboard.press("u")
        page.get_by_text(f"Took back the verdict on {mistake}.").wait_for()
        assert (current(page), page.locator("#count").inner_text()) == (mistake, "3 of 25")
        assert labels(decided) == {anomaly: 1, nominal: 0}
        page.get_by_label("Verdicts by").press_sequentially("susan")
        assert current(page) == mistake
        page.locator("h1").click()

        rest = press(page, "n" * 22)
        assert current(page) not in {anomaly, nominal, skipped, *rest}
        assert page.locator("#count").inner_text() == "0 of 25" and len(labels(decided)) == 24
        page.keyboard.press("u")
        page.get_by_text(f"Took back the verdict on {rest[-1]}.").wait_for()

        plain = browser.new_context(java_script_enabled=False, storage_state=page.context.storage_state()).new_page()
        plain.goto(f"{url}/review")
        first = current(plain)
        plain.locator(".card.current").get_by_role("button", name="Anomaly").click()
        undo = plain.get_by_role("button", name="Undo")
        undo.wait_for()
        assert labels(decided)[first] == 1
        with plain.expect_navigation():
            undo.click()
        assert first not in labels(decided)

        plain.set_viewport_size({"width": 390, "height": 800})
        for path in ("/", "/incidents", "/decisions/1", "/review", "/models", "/models/1"):
            plain.goto(url + path)
            assert plain.evaluate("document.documentElement.scrollWidth") == 390, path
        assert seen.errors == [] and all(request.startswith(url) for request in seen.requests)

        process.send_signal(signal.SIGINT)
        assert process.wait(60) == 0
        told = process.stderr.read()
        assert told.endswith("Stopped.\n") and TOKEN not in told and "Traceback" not in told
        (lost,) = press(page, "a")
        page.get_by_role("alert").get_by_text("was not saved").wait_for()
        assert current(page) == lost
