import subprocess
import sys

from pellucid.core.network import session
from pellucid.core.network.identity import weights_hash


def test_the_hash_follows_every_file_but_not_their_folder(tmp_path, monkeypatch):
    def hash_of(folder, **files):
        (tmp_path / folder).mkdir()
        for name, content in files.items():
            (tmp_path / folder / name).write_bytes(content)
        monkeypatch.setattr(session, "WEIGHTS", tmp_path / folder)
        return weights_hash.__wrapped__()

    usual = hash_of("usual", colour=b"ab", grey=b"c")
    assert hash_of("elsewhere", grey=b"c", colour=b"ab") == usual
    assert hash_of("first", colour=b"aB", grey=b"c") != usual
    assert hash_of("last", colour=b"ab", grey=b"C") != usual
    assert hash_of("shifted", colour=b"a", grey=b"bc") != usual


def test_another_process_finds_the_same_hash_without_loading_the_runtime():
    code = (
        "import sys; from pellucid.core.network.identity import weights_hash;"
        "print(weights_hash(), 'onnxruntime' in sys.modules)"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).split() == [
        weights_hash(),
        "False",
    ]
