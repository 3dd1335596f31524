import pytest

from tests.e2e.servers import valkey_server


@pytest.fixture(scope="module")
def valkey(tmp_path_factory):
    with valkey_server(tmp_path_factory.mktemp("valkey")) as server:
        yield server


@pytest.fixture
def client(valkey):
    valkey.client.flushall()
    return valkey.client
