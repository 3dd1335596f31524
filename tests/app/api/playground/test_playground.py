"""The playground in headless Chromium, on the real service."""

import base64
import json
import os
import re
import subprocess
import threading
import zipfile
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import nibabel
import numpy as np
import pytest
from playwright.sync_api import expect

import pellucid
from pellucid.formats import FORMATS
from pellucid.jobs.request import JobRequest
from pellucid.registry import METHODS
from scenes.noises import with_salt_and_pepper
from scenes.pictures import astronaut
from scenes.raws import Camera
from tests.app.api.playground.browser import ABSENT, chromium, find_chromium
from tests.e2e.processes import environment, wait_until
from tests.e2e.stack import decoded, encoded, noisy, noisy_png, serving
from tests.formats.files import tiff_of
from tests.formats.test_series import pages
from tests.parts.test_plans import write_clip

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
    tab.evaluate("key => (sessionStorage.clear(), sessionStorage.setItem('pellucid-api-key', key))", KEY)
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
    for button in page.locator("#samples button").all():
        finished(page, partial(button.press, "Enter"))
        assert page.evaluate("document.documentElement.scrollWidth") == 320
        assert shown(page)[..., :3].std() > 20
    page.evaluate("scrollTo(0, 0)")
    for part in ("#stage", "#status", "#quick-download"):
        expect(page.locator(part)).to_be_in_viewport(ratio=1)
    assert saved(page, "#quick-download").suggested_filename == "balloons-restored.npy"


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
    expect(page.locator("#stage #error")).to_contain_text("The file is text, not an image")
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


def test_a_large_picture_has_true_pixels_and_their_values(page):
    data = np.random.default_rng(0).integers(256, size=(300, 5000), dtype=np.uint8)
    page.fill("#param-sigma", "5")
    opened(page, encoded(data))
    page.press("#split", "End")
    page.click("#zoom-true")
    pixels = shown(page)[..., 0]
    rows = np.flatnonzero(shown(page)[:, 100, 3])
    left = 2500 - pixels.shape[1] // 2
    assert any(np.array_equal(pixels[rows], data[:, at : at + pixels.shape[1]]) for at in (left - 1, left))
    page.hover("#canvas", position={"x": 100, "y": int(rows[20]) + 0.5})
    expect(page.locator("#readout")).to_contain_text("certainty")
    x, y, given, restored, error = map(float, re.findall(r"[\d.]+", page.inner_text("#readout"))[:5])
    result, at = pellucid.enhance(data, "steerable", sigma=5), (int(y), int(x))
    assert (given, restored, y) == (data[at], result.image[at], pytest.approx(20, abs=1))
    assert error == pytest.approx(result.uncertainty[at], rel=0.01)


def test_contrast_and_channels(page):
    data = np.dstack([noisy(64, seed) for seed in range(3)])
    opened(page, encoded(data))
    page.press("#split", "End")
    page.click("#channels >> text=Red")
    assert samples_shown(page).max() == 0
    page.click("#channels >> text=Green")
    np.testing.assert_array_equal(samples_shown(page), data[..., 2])
    page.fill("#black", "0.2")
    page.fill("#white", "0.6")
    np.testing.assert_allclose(samples_shown(page), np.clip((data[..., 2] - 51.0) * 2.5, 0, 255), atol=1)


@pytest.mark.parametrize("towards", [1, -1])
def test_the_front_of_a_nifti_is_at_the_top(page, tmp_path, towards):
    volume = np.zeros((64, 64, 5), np.uint8)
    volume[:, 48:] = 255
    nibabel.save(nibabel.Nifti1Image(volume[:, ::towards], np.diag([1, towards, 1, 1])), tmp_path / "a.nii")
    opened(page, (tmp_path / "a.nii").read_bytes(), "a.nii")
    assert samples_shown(page)[[4, 60], 9].tolist() == [255, 0]


def test_the_slider_tries_a_strength_and_restore_applies_it(page):
    opened(page, noisy_png())
    expect(page.locator("#story")).to_contain_text("Method: steerable. Noise: white, sigma 1")
    page.press("#split", "Home")
    page.fill("#strength", "0.3")
    expect(page.locator("#status")).to_contain_text("Strength 0.3 is tried")
    expected = pellucid.enhance(noisy(), "steerable", strength=0.3).image
    np.testing.assert_array_equal(samples_shown(page), expected)
    finished(page, lambda: page.click("#run"))
    np.testing.assert_array_equal(decoded(saved(page).path().read_bytes()), expected)


def steps_tried(page, strength):
    with page.expect_response(lambda response: response.request.method == "POST") as posted:
        page.fill("#strength", strength)
    steps = posted.value.json()["request"]["steps"]
    expect(page.locator("#status")).to_contain_text(f"Strength {strength} is tried")
    return steps


def test_the_slider_runs_the_plan_of_auto(page):
    page.select_option("#method", "auto")
    given = with_salt_and_pepper(noisy()).astype(np.uint8)
    opened(page, encoded(given))
    repair, denoiser = json.loads(page.text_content("#report"))["plan"]
    page.press("#split", "Home")
    steps = steps_tried(page, "0.5")
    assert [step["method"] for step in steps] == [repair["method"], "denoise"]
    assert steps[1]["params"] == denoiser["params"] | {"strength": 0.5, "independent": ""}
    np.testing.assert_array_equal(samples_shown(page), pellucid.enhance(given, strength=0.5).image)


def test_the_slider_takes_the_plan_of_the_image_or_the_planes_in_view(page, tmp_path):
    page.select_option("#method", "auto")
    opened(page, pages(noisy(64), noisy(48)), "scan.tif")
    (planned,) = json.loads(page.text_content("#report"))["images"][0]["plan"]
    assert steps_tried(page, "0.5")[0]["params"]["profile"] == planned["params"]["profile"]
    clip = write_clip(tmp_path / "in.mkv", np.array([noisy(64, seed) for seed in range(3)]))
    opened(page, clip.read_bytes(), "in.mkv")
    luma, _ = json.loads(page.text_content("#report"))["plan"]
    (step,) = steps_tried(page, "0.7")
    assert (step["params"]["passes"], "profile" in step["params"]) == (luma["params"]["passes"], False)


def test_a_profile_is_chosen_as_a_file(page):
    profile = {"version": 1, "channels": [{}], "components": [{"sigma": 14}]}
    file = {"name": "camera.json", "mimeType": "application/json", "buffer": json.dumps(profile).encode()}
    page.select_option("#method", "denoise")
    page.set_input_files("#param-profile", file)
    opened(page, noisy_png())
    expect(page.locator("#story")).to_contain_text("Method: denoise. Noise: white, sigma 14, as given")
    assert "-F profile=@camera.json" in page.text_content("#curl")
    assert steps_tried(page, "0.5")[0]["params"]["profile"] == profile


def test_a_sigma_or_an_analysis_is_for_one_file(page):
    page.fill("#param-sigma", "20")
    opened(page, noisy_png())
    opened(page, noisy_png(64, 1))
    assert json.loads(page.text_content("#report"))["params"]["sigma"] is None
    page.select_option("#method", "gradient")
    finished(page, lambda: page.click("#run"))
    opened(page, noisy_png())
    assert json.loads(page.text_content("#report"))["method"] == "auto"


def test_a_mask_is_uploaded_erased_and_undone(page):
    opened(page, noisy_png())
    given = np.zeros((64, 64), np.uint8)
    given[20:44, 20:44] = 1
    page.click("#paint")
    page.set_input_files("#mask-file", {"name": "m.png", "mimeType": "image/png", "buffer": encoded(given)})
    wait_until(lambda: np.ptp(shown(page)[..., :3], axis=-1).any())
    page.click("#erase")
    page.click("#canvas")
    page.click("#clear")
    page.click("#undo")
    finished(page, lambda: page.click("#run"))
    mask = decoded(saved(page, "text=Save mask.png").path().read_bytes())[..., 0] > 0
    assert not mask[32, 32]
    mask[28:37, 28:37] = True
    np.testing.assert_array_equal(mask, given)


def test_a_files_images_are_downloaded_together_or_alone(page):
    opened(page, pages(noisy(64), noisy(48)), "scan.tif")
    expect(page.locator("#story")).to_contain_text("All 2 images")
    assert len(tiff_of(saved(page).path().read_bytes()).pages) == 2
    page.select_option("#series", "1")
    page.select_option("#format", "png")
    assert decoded(saved(page).path().read_bytes()).shape == (48, 48)


def test_a_batch_survives_a_bad_file_and_a_reload_and_is_one_download(page):
    files = [("a.png", noisy_png(64, 0)), ("bad.png", b"Words."), ("a.png", noisy_png(64, 1))]
    page.fill("#param-sigma", "20")
    page.set_input_files(
        "#file", [{"name": name, "mimeType": "image/png", "buffer": data} for name, data in files]
    )
    expect(page.locator("#status")).to_have_text("1 of 3 failed.")
    page.click("#batch-files >> text=bad.png")
    expect(page.locator("#error")).to_contain_text("The file is text")
    page.reload()
    expect(page.locator("#status")).to_have_text("Done.")
    assert (page.input_value("#method"), page.input_value("#param-sigma")) == ("steerable", "20")
    page.press("#split", "Home")
    np.testing.assert_array_equal(samples_shown(page), pellucid.enhance(noisy(), "steerable", sigma=20).image)
    page.fill("#param-sigma", "10")
    finished(page, lambda: page.click("#run"))
    with zipfile.ZipFile(saved(page, "#download-all").path()) as archive:
        assert archive.namelist() == ["a-restored.png", "2-a-restored.png"]
        for seed, name in enumerate(archive.namelist()):
            expected = pellucid.enhance(noisy(64, seed), "steerable", sigma=10).image
            np.testing.assert_array_equal(decoded(archive.read(name)), expected)


def test_only_what_the_service_reads_is_offered(page, stack):
    expect(page.locator("#welcome-text")).to_contain_text("NIfTI, DICOM, FITS and clips")
    plain = [
        each for each in stack.client.get("/v1/formats").json()["formats"] if not FORMATS[each["name"]].needs
    ]
    page.route("**/v1/formats", lambda route: route.fulfill(json={"formats": plain}), times=1)
    page.reload()
    expect(page.locator("#welcome-text")).to_contain_text("It takes photographs and 16-bit TIFF.")


def test_under_a_path_prefix_the_page_and_try_it_out_work(tab, tmp_path):
    with serving(tmp_path, root_path="/some/where") as stack:
        tab.goto(f"{stack.url}/some/where")
        opened(tab, noisy_png())
        assert saved(tab).suggested_filename == "in-restored.png"
        tab.click("text=API reference")
        operation = tab.locator("#operations-submit-enhance")
        operation.click()
        operation.get_by_text("Try it out").click()
        file = {"name": "in.png", "mimeType": "image/png", "buffer": noisy_png()}
        operation.locator("[data-property-name=image] input[type=file]").set_input_files(file)
        with tab.expect_response("**/some/where/v1/enhance*") as answer:
            operation.get_by_text("Execute").click()
        assert answer.value.status == 200, answer.value.text()
        job = stack.client.get(f"/v1/jobs/{answer.value.headers['pellucid-job-id']}").json()
    assert job["request"] == JobRequest(steps=[{"method": "auto"}], filename="in.png").model_dump()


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


def test_without_keys_a_form_of_another_origin_makes_no_job(tab, tmp_path, other_origin):
    form = '<form method="post" enctype="multipart/form-data"><input type="file" name="image"><button>Go'
    with serving(tmp_path) as stack:
        tab.goto(other_origin)
        tab.set_content(form.replace("<form", f'<form action="{stack.url}/v1/jobs"'))
        tab.set_input_files("input", {"name": "in.png", "mimeType": "image/png", "buffer": noisy_png()})
        with tab.expect_response("**/v1/jobs") as answer:
            tab.click("button")
        assert answer.value.status == 403
        assert stack.client.get("/v1/jobs").json()["jobs"] == []


@pytest.mark.parametrize(("method", "suffix"), [("develop", "tif"), ("photo", "jpg"), ("steerable", "dng")])
def test_the_command_names_a_raw_files_result_by_its_format(page, method, suffix):
    page.select_option("#method", method)
    opened(page, Camera(full_well=500).dng(astronaut()[:96, :96]), "in.dng")
    expect(page.locator("#curl")).to_contain_text(f"-o restored.{suffix}", timeout=3000)
