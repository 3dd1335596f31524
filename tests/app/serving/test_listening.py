import pytest

from pellucid.jobs.errors import SettingsError
from pellucid.jobs.settings import Settings
from pellucid_app.serving import listening
from pellucid_app.serving.listening import listen, local_url


@pytest.mark.parametrize("host", ["127.0.0.1", "localhost"])
def test_loopback_needs_no_key_and_a_taken_port_is_named(host):
    with listen(host, 0, Settings()) as listener:
        port = listener.getsockname()[1]
        assert local_url(listener) == f"http://127.0.0.1:{port}"
        with pytest.raises(SettingsError, match=f"Port {port} .* is in use"):
            listen(host, port, Settings())


def test_every_address_needs_keys_or_the_flag(monkeypatch):
    monkeypatch.setattr(listening.socket, "create_server", lambda address, **_: address)
    with pytest.raises(SettingsError, match="--allow-anonymous"):
        listen("0.0.0.0", 1, Settings(api_keys=(), allow_anonymous=False))
    for settings in (Settings(api_keys="key"), Settings(allow_anonymous=True)):
        assert listen("0.0.0.0", 1, settings) == ("0.0.0.0", 1)
