"""The playground in headless Chromium, on the real service."""

import base64
import json
import os
import re
import subprocess
import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import numpy as np
import pytest
from playwright.sync_api import expect

import pellucid
from pellucid.registry import METHODS
from tests.app.api.playground.browser import ABSENT, chromium, find_chromium
from tests.e2e.processes import environment, wait_until
from tests.e2e.stack import decoded, encoded, noisy, noisy_png, serving

# In CI a missing browser fails these tests.
pytestmark = pytest.mark.skipif(not find_chromium() and not os.environ.get("CI"), reason=ABSENT)
expect.set_options(timeout=60_000)

KEY = "a-key-that-is-long-enough"


@pytest.fixture(scope="module")
def other_origin(tmp_path_factory):
    handler = partial(SimpleHTTPRequestHandler, directory=tmp_path_factory.mktemp("empty"))
    with ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}"
        server.shutdown()


@pytest.fixture(scope="module")
def stack(tmp_path_factory, other_origin):
    with serving(tmp_path_factory.mktemp("playground"), api_keys=KEY, cors_origins=other_origin) as started:
        started.client.headers["X-API-Key"] = KEY
        yield started


@pytest.fixture(scope="module")
def tab():
    with chromium() as browser:
        yield browser.new_page(
            viewport={"width": 1280, "height": 800}, permissions=["clipboard-read", "clipboard-write"]
        )


@pytest.fixture
def page(tab, stack):
    """The page, with the key known. No script may fail, break the policy or ask another host for anything."""
    faults = []
    listeners = {
        "pageerror": lambda error: faults.append(error),
        "console": lambda message: "Failed to load resource" in message.text or faults.append(message.text),
        "request": lambda request: stack.url in request.url or faults.append(request.url),
    }
    tab.goto(f"{stack.url}/healthz")
    tab.evaluate("key => sessionStorage.setItem('pellucid-api-key', key)", KEY)
    for event, listener in listeners.items():
        tab.on(event, listener)
    tab.set_viewport_size({"width": 1280, "height": 800})
    tab.goto(stack.url)
    tab.select_option("#method", "steerable")
    yield tab
    for event, listener in listeners.items():
        tab.remove_listener(event, listener)
    assert faults == []


def choose(page, content, name="in.png"):
    page.set_input_files("#file", {"name": name, "mimeType": "application/octet-stream", "buffer": content})


def finished(page, action):
    """Do what starts a job, and wait for its result."""
    with page.expect_request(lambda request: request.method == "POST"):
        action()
    expect(page.locator("#status")).to_have_text("Done.")


def opened(page, content, name="in.png"):
    finished(page, lambda: choose(page, content, name))


def saved(page, button="#download"):
    with page.expect_download() as download:
        page.click(button)
    return download.value


def shown(page):
    """What the stage's canvas holds, as RGBA."""
    expect(page.locator("#stage")).to_have_attribute("aria-busy", "false")
    address = page.evaluate("""async () => {
        await new Promise((resolve) => requestAnimationFrame(() => requestAnimationFrame(resolve)));
        return document.getElementById("canvas").toDataURL();
    }""")
    return decoded(base64.b64decode(address.partition(",")[2]))


def samples_shown(page, side=64):
    """The red of each sample of a square picture that fits a wide stage."""
    pixels = shown(page)
    height, width = pixels.shape[:2]
    middles = (np.arange(side) + 0.5) * height / side
    return pixels[..., 0][np.ix_(middles.astype(int), (middles + (width - height) / 2).astype(int))].astype(
        int
    )


def test_a_file_is_restored_compared_and_downloaded(page):
    page.fill("#param-sigma", "20")
    opened(page, noisy_png())
    result = pellucid.enhance(noisy(), "steerable", sigma=20)
    np.testing.assert_array_equal(samples_shown(page), np.hstack([noisy()[:, :32], result.image[:, 32:]]))
    page.press("#split", "Home")
    np.testing.assert_array_equal(samples_shown(page), result.image)
    page.click("#layers >> text=Removed")
    difference, gain = (
        samples_shown(page) - 128,
        int(re.search(r"\u00d7(\d+)", page.inner_text("#legend"))[1]),
    )
    np.testing.assert_array_equal(difference, np.clip(gain * (noisy() - result.image.astype(int)), -128, 127))
    page.click("#layers >> text=/^Certainty/")
    np.testing.assert_allclose(samples_shown(page), 255 * result.certainty, atol=1)

    download = saved(page)
    assert download.suggested_filename == "in-restored.png"
    np.testing.assert_array_equal(decoded(download.path().read_bytes()), result.image)
    page.select_option("#output", "certainty")
    page.select_option("#format", "npy")
    np.testing.assert_array_equal(np.load(saved(page).path()), result.certainty)


def test_zoom_pan_and_the_slider_follow_mouse_and_keys(page):
    opened(page, noisy_png())
    fitted, box = shown(page), page.locator("#canvas").bounding_box()
    page.press("#canvas", "+")
    zoomed = shown(page)
    assert np.count_nonzero(zoomed[5, :, 3]) == pytest.approx(1.5 * np.count_nonzero(fitted[5, :, 3]), abs=3)
    page.press("#canvas", "ArrowDown")
    np.testing.assert_array_equal(shown(page)[:-40, ::97], zoomed[40:, ::97])
    page.drag_and_drop(
        "#canvas", "#canvas", source_position={"x": 200, "y": 100}, target_position={"x": 200, "y": 140}
    )
    np.testing.assert_array_equal(shown(page)[:, ::97], zoomed[:, ::97])
    page.press("#canvas", "0")
    np.testing.assert_array_equal(shown(page), fitted)
    page.drag_and_drop("#split", "#canvas", target_position={"x": box["width"] / 4, "y": 200})
    expect(page.locator("#split")).to_have_attribute("aria-valuenow", "25")


def test_a_painted_mask_is_filled_and_curl_does_the_same(page, tmp_path):
    name = """<img src=x onerror=alert(1)> it's; a, $(touch b).png"""
    opened(page, noisy_png(), name)
    assert page.inner_text("#file-name") == name
    page.press("#paint", "Enter")
    for key in ("Space", *["ArrowRight"] * 18, "Space"):
        page.keyboard.press(key)
    page.fill("#param-strength", "0.5")
    finished(page, lambda: page.press("#param-strength", "Enter"))
    saved(page, "text=Save mask.png").save_as(tmp_path / "mask.png")
    mask = decoded((tmp_path / "mask.png").read_bytes())[..., 0] > 0
    assert mask[32, 33:46].all()
    assert mask.sum() == mask[29:35, 29:54].sum()

    plain = shown(page).astype(int)
    page.click("#overlay")
    tinted = shown(page).astype(int)
    assert (np.ptp(plain[..., :3], axis=-1).max(), np.ptp(tinted[..., :3], axis=-1).max() > 50) == (0, True)
    expect(page.locator("#legend")).to_contain_text("nothing known")

    (tmp_path / name).write_bytes(noisy_png())
    page.click("#copy")
    command = page.evaluate("navigator.clipboard.readText()")
    assert KEY not in command
    subprocess.run(["sh", "-c", command], cwd=tmp_path, env=environment(KEY=KEY), check=True)
    assert sorted(path.name for path in tmp_path.iterdir()) == [name, "mask.png", "restored.png"]
    expected = pellucid.enhance(noisy(), "steerable", mask=mask, strength=0.5).image
    for path in (tmp_path / "restored.png", saved(page).path()):
        np.testing.assert_array_equal(decoded(path.read_bytes()), expected)


@pytest.mark.parametrize("name", ["deep.tif", "scan.nii.gz", "scan.dcm"])
def test_formats_that_browsers_lack_are_stepped_through(page, tmp_path, name):
    volume = np.stack([np.full((64, 64), 1000 * level, np.uint16) for level in (1, 2, 3, 4, 5)])
    pellucid.write(pellucid.Image(volume, "ZYX"), tmp_path / name)
    opened(page, (tmp_path / name).read_bytes(), name)
    levels = []
    for key in ("Home", "ArrowRight", "End"):
        page.press(".slice input", key)
        levels.append(np.median(samples_shown(page)))
    assert levels == pytest.approx([0, 64, 255], abs=2)


def test_every_method_has_a_form(page):
    for name, method in METHODS.items():
        page.select_option("#method", name)
        found = page.eval_on_selector_all("[id^=param-]:not(small)", "all => all.map((each) => each.id)")
        assert sorted(found) == sorted(f"param-{field}" for field in method.params.model_fields)
        assert page.eval_on_selector("#controls", "form => form.checkValidity()")


def test_an_analysis_learns_from_painted_classes(page):
    page.select_option("#method", "texture")
    choose(page, noisy_png())
    expect(page.locator("#status")).to_contain_text("Paint some of each class")
    for colour, (left, top) in {"Red": (180, 90), "Blue": (420, 330)}.items():
        page.get_by_label(colour, exact=True).click()
        ends = {"source_position": {"x": left, "y": top}, "target_position": {"x": left + 90, "y": top}}
        page.drag_and_drop("#canvas", "#canvas", **ends)
    page.check("#param-brightness")
    finished(page, lambda: page.click("#run"))
    report = json.loads(page.text_content("#report"))
    assert (len(report["classes"]), report["params"]["brightness"]) == (2, True)
    assert page.locator("#layers button").all_inner_texts() == ["Classes", "Certainty", "Probabilities"]


def test_each_sample_runs_and_fits_a_narrow_screen(page):
    page.set_viewport_size({"width": 320, "height": 640})
    page.fill("#param-sigma", "10")  # Measuring the noise is the slower half.
    for button in page.locator("#samples button").all():
        finished(page, partial(button.press, "Enter"))
        assert page.evaluate("document.documentElement.scrollWidth") == 320
        assert shown(page)[..., :3].std() > 20


def test_progress_is_shown_and_cancelling_erases_the_job(page, stack):
    before = stack.client.get("/v1/jobs").json()
    page.select_option("#method", "patch")
    choose(page, encoded(noisy(1500), "NPY"), "large.npy")
    expect(page.locator("#status")).to_have_text("Working…")
    expect(page.locator("#progress")).to_be_visible()
    page.click("#cancel")
    expect(page.locator("#status")).to_have_text("Cancelled.")
    wait_until(lambda: stack.client.get("/v1/jobs").json() == before)


def test_errors_are_words_and_stay_text(page):
    choose(page, b"Some words.", "notes.txt")
    expect(page.locator("#error")).to_contain_text("The file is text, not an image")
    opened(page, noisy_png())
    page.click("#more summary")
    page.fill("#data-axes", "<b>YX</b>")
    page.click("#run")
    expect(page.locator("#error")).to_contain_text("axes is '<b>YX</b>'")
    page.context.set_offline(True)
    page.click("#run")
    expect(page.locator("#error")).to_contain_text("cannot be reached")
    page.context.set_offline(False)


def test_a_key_is_asked_for_until_it_is_right(page):
    page.evaluate("sessionStorage.clear()")
    page.reload()
    page.select_option("#method", "steerable")
    choose(page, noisy_png())
    page.fill("#key", "wrong")
    page.press("#key", "Enter")
    expect(page.locator("#key-reason")).to_contain_text("not one that this service knows")
    page.fill("#key", KEY)
    finished(page, lambda: page.press("#key", "Enter"))


def test_the_policy_lets_no_string_become_markup(tab, stack):
    assert "default-src 'none'" in tab.goto(stack.url).headers["content-security-policy"]
    attempt = "() => { try { document.body.innerHTML = '<b>' } catch (error) { return error.name } }"
    assert tab.evaluate(attempt) == "TypeError"
    assert stack.client.get("/playground/..%2F__init__.py").status_code == 404


def test_a_page_of_another_origin_can_call_if_it_is_listed(tab, stack, other_origin):
    call = """async ([url, key, bytes]) => {
        const body = new FormData();
        body.append("image", new Blob([new Uint8Array(bytes)]));
        body.append("method", "steerable");
        const send = (headers) => fetch(`${url}/v1/enhance`, { method: "POST", body, headers });
        const [good, bad] = [await send({ Authorization: `Bearer ${key}` }), await send({})];
        const content = [...new Uint8Array(await good.arrayBuffer())];
        return [content, good.headers.get("Pellucid-Job-Id"), (await bad.json()).code];
    }"""
    tab.goto(other_origin)
    content, job, code = tab.evaluate(call, [stack.url, KEY, list(noisy_png())])
    np.testing.assert_array_equal(decoded(bytes(content)), pellucid.enhance(noisy(), "steerable").image)
    assert (len(job), code) == (32, "unauthorized")
    tab.goto("data:text/html,")
    assert (
        tab.evaluate("url => fetch(url).then(() => 'read', () => 'refused')", f"{stack.url}/v1/methods")
        == "refused"
    )
