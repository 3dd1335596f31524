"""The float weights that the next run starts from, and the record of the runs that made them."""

import hashlib
import json
from collections.abc import Iterable
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import torch
from torch import nn

N = TypeVar("N", bound=nn.Module)

KEPT = Path(__file__).with_name("weights")
WEIGHTS_FILE, RECORD_FILE = "network.npz", "record.json"


def load(network: N, folder: Path) -> N:
    with np.load(folder / WEIGHTS_FILE) as arrays:
        network.load_state_dict({name: torch.from_numpy(array).float() for name, array in arrays.items()})
    return network


def runs(folder: Path) -> list[dict[str, Any]]:
    return list(json.loads((folder / RECORD_FILE).read_text()))


def keep(network: nn.Module, record: list[dict[str, Any]], folder: Path) -> None:
    """At half precision, which is still far finer than the 7 bits that are shipped."""
    folder.mkdir(parents=True, exist_ok=True)
    arrays: dict[str, Any] = {
        name: weights.half().cpu().contiguous().numpy() for name, weights in network.state_dict().items()
    }
    np.savez_compressed(folder / WEIGHTS_FILE, **arrays)
    (folder / RECORD_FILE).write_text(json.dumps(record, indent=2) + "\n")


def digest(files: Iterable[Path]) -> str:
    """What `cat FILES | sha256sum` prints."""
    return hashlib.sha256(b"".join(path.read_bytes() for path in files)).hexdigest()
