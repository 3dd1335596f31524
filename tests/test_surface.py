"""What is public stays as it is. tests/surface.json is the record."""

from dataclasses import replace

import pytest
from pydantic import create_model

import pellucid
from pellucid import catalogue
from pellucid.jobs.settings import Settings
from pellucid.registry import METHODS
from pellucid_app import cli
from pellucid_app.api import application
from pellucid_app.api.routes import jobs
from tools import reference, stubs, surface
from tools.record import COMMAND


@pytest.fixture(scope="module")
def facts():
    return surface.current()


def test_nothing_public_is_removed_or_changed(facts):
    if broken := surface.breaks(surface.recorded(), facts):
        remedy = f"Put them back. Only if they were never released: {COMMAND} --allow-breaks"
        pytest.fail("\n".join(["These would break users:", *broken, remedy]), pytrace=False)


def test_every_addition_is_recorded(facts):
    if added := sorted(facts.keys() - surface.recorded().keys()):
        remedy = f"If all {len(added)} are meant to be promised for good, run: {COMMAND}"
        pytest.fail("\n".join(["These are new:", *added[:40], remedy]), pytrace=False)


@pytest.mark.parametrize(("path", "render"), [(reference.PAGE, reference.render), (stubs.STUB, stubs.render)])
def test_the_generated_files_are_current(path, render):
    if path.read_text("utf-8") != render():
        pytest.fail(f"{path.name} is out of date. Run: {COMMAND}", pytrace=False)


def with_params(patch, **fields):
    method = METHODS["steerable"]
    params = create_model(method.params.__name__, __base__=method.params, **fields)
    others = {name: each for name, each in METHODS.items() if name != "steerable"}
    patch.setattr(catalogue, "METHODS", others | {"steerable": replace(method, params=params)})


def reordered(source: str, max_samples: int, *, extra: int = 0) -> None: ...


@pytest.mark.parametrize(
    ("change", "named"),
    [
        (
            lambda patch: patch.setattr(pellucid, "__all__", ["enhance"]),
            "removed: python Client.wait(timeout)",
        ),
        (lambda patch: patch.setattr(pellucid, "read", reordered), "changed: python read(max_samples)"),
        (
            lambda patch: patch.setattr(application, "_ROUTERS", [jobs.router]),
            "removed: route POST /v1/enhance query wait",
        ),
        (
            lambda patch: patch.setattr(cli.app, "registered_commands", cli.app.registered_commands[1:]),
            "removed: command pellucid enhance --overwrite",
        ),
        (
            lambda patch: patch.setattr(
                surface, "Settings", create_model("S", __base__=Settings, max_samples=(int, 1))
            ),
            "changed: setting PELLUCID_MAX_SAMPLES",
        ),
        (lambda patch: with_params(patch, strength=(float, 2)), "changed: method steerable params.strength"),
        (lambda patch: with_params(patch, needed=(int, ...)), "changed: method steerable params:"),
        (lambda patch: with_params(patch, optional=(int, 1)), None),
    ],
)
def test_breaks_are_told_from_additions(facts, monkeypatch, change, named):
    monkeypatch.setattr(surface, "list_methods", catalogue.list_methods.__wrapped__)
    change(monkeypatch)
    changed = surface.current()
    broken = surface.breaks(facts, changed)
    assert changed != facts
    assert any(line.startswith(named) for line in broken) if named else not broken
