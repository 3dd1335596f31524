"""How `pellucid serve` starts, recovers and stops."""

import signal
import subprocess

import psutil

from tests.e2e.processes import environment, wait_until
from tests.e2e.stack import PELLUCID, client_for, finish, serving, submit


def refusal(*arguments, **settings):
    command = [*PELLUCID, "serve", *map(str, arguments)]
    done = subprocess.run(command, env=environment(**settings), capture_output=True, text=True, timeout=60)
    assert (done.returncode, "Traceback" in done.stderr) == (1, False)
    return done.stderr


def all_gone(processes):
    def is_gone(process):
        try:
            return process.status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    return wait_until(lambda: all(map(is_gone, processes)))


def test_its_whole_life(tmp_path):
    folder = tmp_path / f"a long name, with spaces & signs #{'é' * 40}"
    folder.mkdir()
    with serving(folder) as stack:
        assert stack.url.startswith("http://127.0.0.1:")
        port = stack.url.rpartition(":")[2]
        assert f"Port {port} on 127.0.0.1 is in use" in refusal(
            "--port", port, "--data-dir", tmp_path / "other"
        )
        assert "is in use by another" in refusal("--port", 0, "--data-dir", stack.data_dir)
        assert not stack.child("valkey").net_connections("inet")

        done = finish(stack.client, submit(stack.client))
        picture = stack.client.get(done["outputs"]["image"]["href"]).content
        parts = [stack.child(name) for name in ("valkey", "worker", "server")]
        for part in parts:
            part.kill()
        all_gone(parts)
        with client_for(stack.url) as client:
            wait_until(lambda: client.get("/readyz").is_success, 120)
            finish(client, submit(client))
            stack.child("worker").suspend()
            waiting = submit(client)
        family = psutil.Process(stack.process.pid).children(recursive=True)
        stack.process.stop(signal.SIGKILL)
        all_gone(family)

    with serving(folder) as stack:
        assert stack.client.get(done["outputs"]["image"]["href"]).content == picture
        assert finish(stack.client, waiting)["attempts"] == 1
        family = psutil.Process(stack.process.pid).children(recursive=True)
        assert stack.process.stop(signal.SIGINT) == 0
        all_gone(family)
        assert "Traceback" not in stack.process.output


def test_bad_settings_stop_it_at_once(tmp_path):
    (tmp_path / "file").touch()
    assert "PELLUCID_MAX_SAMPLES" in refusal("--port", 0, "--data-dir", tmp_path, max_samples="many")
    assert "cannot be used" in refusal("--port", 0, "--data-dir", tmp_path / "file")
