import os
import re

import pytest

from pellucid.jobs.errors import SettingsError, stated_errors
from pellucid.jobs.settings import Settings, load_settings, unknown_settings
from tests.e2e.processes import ROOT


@pytest.fixture(autouse=True)
def no_settings(monkeypatch):
    for name in [name for name in os.environ if name.startswith("PELLUCID_")]:
        monkeypatch.delenv(name)


def test_lists_sizes_and_empty_values(monkeypatch):
    monkeypatch.setenv("PELLUCID_API_KEYS", "one, two\nthree")
    monkeypatch.setenv("PELLUCID_MAX_UPLOAD_BYTES", "2MiB")
    monkeypatch.setenv("PELLUCID_MAX_STORED_BYTES", "")
    monkeypatch.setenv("PELLUCID_CORS_ORIGINS", "https://App.example/")
    settings = load_settings()
    assert [key.get_secret_value() for key in settings.api_keys] == ["one", "two", "three"]
    assert (settings.max_upload_bytes, settings.max_stored_bytes) == (2 << 20, None)
    assert settings.cors_origins == ("https://app.example",)
    assert "three" not in repr(settings)


@pytest.mark.parametrize(
    ("name", "value", "named"),
    [
        ("MAX_SAMPLES", "many", None),
        ("MAX_UPLOAD_BYTES", "0", None),
        ("LEASE_SECONDS", "nan", None),
        ("API_KEYS", " , ", None),
        ("REDIS_URL", "hunter2@localhost", None),
        ("REDIS_URL", "redis://:hunter2@localhost:port", None),
        ("STORE", "ftp://hunter2@localhost/", None),
        ("STORE", "s3://", None),
        ("CORS_ORIGINS", "app.example", None),
        ("SOURCE_PREFIXES", "files.example", None),
        ("SOURCE_PREFIXES", "https://*.example/", None),
        ("CALLBACK_PREFIXES", "s3://bucket/", None),
        ("CALLBACK_PREFIXES", "https://hooks.example/", "WEBHOOK_SECRET"),
        ("WEBHOOK_SECRET", "hunter2", None),
        ("LOG_LEVEL", "loud", None),
    ],
)
def test_a_bad_value_is_named_and_secrets_are_not(monkeypatch, name, value, named):
    monkeypatch.setenv(f"PELLUCID_{name}", value)
    with pytest.raises(SettingsError, match=f"PELLUCID_{named or name}") as refusal:
        load_settings()
    assert "hunter2" not in str(refusal.value)


def test_a_misspelt_setting_is_pointed_out(monkeypatch):
    monkeypatch.setenv("PELLUCID_API_KEY", "secret")
    assert unknown_settings() == [
        "PELLUCID_API_KEY is no setting, and is ignored. Did you mean PELLUCID_API_KEYS?"
    ]


@pytest.mark.parametrize(
    "url",
    [
        "redis+sentinel://localhost",
        "redis+sentinel:///name",
        "redis+sentinel://localhost:port/name",
        "redis://localhost?replicas=some",
    ],
)
def test_a_malformed_address_of_redis_is_refused(url):
    with pytest.raises(SettingsError, match="PELLUCID_REDIS_URL: is malformed"):
        load_settings(redis_url=url)


@pytest.mark.parametrize(
    ("given", "path"), [("/", ""), ("tools/pellucid/", "/tools/pellucid"), ("/v1/denoise", "/v1/denoise")]
)
def test_a_root_path_is_spelt_one_way(given, path):
    assert load_settings(root_path=given).root_path == path


@pytest.mark.parametrize("given", ["/a b", "/a/../b", "https://example.org/a", '/"><', "/v1", "/docs"])
def test_a_root_path_that_cannot_work_is_refused(given):
    with pytest.raises(SettingsError, match="PELLUCID_ROOT_PATH"):
        load_settings(root_path=given)


def test_the_manual_has_every_setting_and_error_code():
    rows = re.findall(r"^\| `PELLUCID_(\w+)`", (ROOT / "docs/settings.md").read_text(), re.MULTILINE)
    assert sorted(rows) == sorted(name.upper() for name in Settings.model_fields)
    page = (ROOT / "docs/http-api.md").read_text()
    assert [kind.code for kind in stated_errors() if f"`{kind.code}`" not in page] == []
