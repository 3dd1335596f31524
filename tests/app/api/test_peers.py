"""The user at the other end of real connections over loopback."""

import os
import socket

import pytest

from pellucid_app.api import peers


@pytest.fixture(params=["kernel", "processes"])
def user_behind(request, monkeypatch):
    if request.param == "processes":
        monkeypatch.setattr(peers, "_SOCK_DIAG_BY_FAMILY", 0xFFFF)  # No kernel answers that.
    return peers.user_behind


@pytest.fixture(params=[("127.0.0.1", socket.AF_INET), ("::1", socket.AF_INET6)], ids=["IPv4", "IPv6"])
def listener(request):
    host, family = request.param
    try:
        opened = socket.create_server((host, 0), family=family)
    except OSError:
        pytest.skip(f"There is no {host}.")
    with opened:
        yield opened


def test_a_connection_has_its_user_until_it_is_closed(user_behind, listener):
    server = listener.getsockname()[:2]
    with socket.create_connection(server) as connection, listener.accept()[0]:
        client = connection.getsockname()[:2]
        assert user_behind(client, server) == os.geteuid()
        connection.close()
        assert user_behind(client, server) is None


def test_a_listener_is_not_taken_for_the_client(user_behind, listener):
    host, port = listener.getsockname()[:2]
    assert user_behind((host, port), (host, 1)) is None


@pytest.mark.skipif(os.geteuid() != 0, reason="Only root can act as another user.")
def test_the_user_is_the_clients_and_not_the_servers(listener):
    server, nobody = listener.getsockname()[:2], 65534
    os.seteuid(nobody)
    try:
        connection = socket.socket(listener.family)
    finally:
        os.seteuid(0)
    with connection:
        connection.connect(server)
        assert peers.user_behind(connection.getsockname()[:2], server) == nobody
