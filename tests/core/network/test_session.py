import os
import subprocess
import sys

from pellucid.core.network.session import WEIGHTS

NOISY = "noisy = numpy.random.default_rng(0).normal(size=(64, 64))"


def run(program, home, **variables):
    environment = {name: value for name, value in os.environ.items() if not name.startswith(("ORT_", "XDG_"))}
    done = subprocess.run(
        [sys.executable, "-c", f"import os, sys, numpy, pellucid\n{NOISY}\n{program}"],
        env=environment | {"HOME": str(home), "TMPDIR": str(home), **variables},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    return done.stdout.split()


def test_the_weights_are_small():
    assert sum(path.stat().st_size for path in WEIGHTS.iterdir()) <= 5_000_000


def test_telemetry_is_off_before_the_runtime_is_imported(tmp_path):
    """The import is refused if it is not, so this sends nothing even when it fails."""
    program = """
import psutil

def guard(event, arguments):
    if event == "import" and arguments[0] == "onnxruntime":
        assert os.environ["ORT_DISABLE_TELEMETRY"] == "1"
        print("imported")
    assert not event.startswith("socket.")

sys.addaudithook(guard)
pellucid.enhance(noisy, "steerable", trained=False)
threads = psutil.Process().num_threads()
pellucid.enhance(noisy, "learned")
print(psutil.Process().num_threads() - threads, len(psutil.Process().net_connections("all")))
"""
    assert run(program, tmp_path, ORT_DISABLE_TELEMETRY="0", PELLUCID_THREADS="1") == ["imported", "0", "0"]
    # With telemetry on, it stores a device's identity and a queue of events.
    assert not list(tmp_path.rglob("*"))


def test_without_training_the_runtime_is_never_loaded(tmp_path):
    program = """
from pellucid.registry import METHODS

for method in METHODS.values():
    if "trained" in method.params.model_fields:
        call = pellucid.enhance if method.kind == "restore" else pellucid.analyze
        raw = {"mosaic": "RGGB"} if method.name == "develop" else {}
        assert call(noisy, method.name, trained=False, **raw).report["noise"]["trained"] is False
    elif method.kind == "restore" and method.name != "learned":
        pellucid.enhance(noisy, method.name)
print("onnxruntime" in sys.modules, "torch" in sys.modules)
"""
    assert run(program, tmp_path) == ["False", "False"]


def test_a_forked_child_gives_the_same_bytes(tmp_path):
    program = """
before = pellucid.enhance(noisy, "learned").image
if (child := os.fork()) == 0:
    os._exit(not numpy.array_equal(pellucid.enhance(noisy, "learned").image, before))
print(os.waitpid(child, 0)[1])
"""
    assert run(program, tmp_path, PELLUCID_THREADS="1") == ["0"]
