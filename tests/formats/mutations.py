"""Damage a file of every format in seeded ways, and fail unless each reading ends in a clear answer.

    python -m tests.formats.mutations ROUNDS [FORMAT ...]

Standard error names each case before it is tried.
"""

import faulthandler
import resource
import sys
import warnings

import numpy as np

import pellucid
from pellucid import formats
from tests.formats import instruments
from tests.formats.files import by_tifffile, encoded, noisy, ramp

_MOST_SAMPLES, _MOST_SECONDS, _MOST_GROWTH_KB = 2_000_000, 20, 400_000
SAMPLED = [name for name in formats.FORMATS if name != "czi" or instruments.CAN_WRITE_CZI]


def sample_files():
    stack, deep = noisy(ramp(3, 32, 32, 3)), noisy(ramp(2, 3, 2, 32, 32, dtype="u2"), 900)
    made = {
        "dv": encoded(pellucid.Image(noisy(ramp(2, 480, 720, 3)), "TYXC"), format="dv")[0],
        "czi": instruments.CAN_WRITE_CZI and instruments.by_zeiss(deep),
        "lif": instruments.as_lif(*deep),
        "nd2": instruments.as_nd2(np.ascontiguousarray(np.moveaxis(deep[0], 1, -1))),
        "raw": instruments.as_nef(noisy(ramp(64, 96, dtype="u2", top=4000), 50)),
    }
    return {
        name: made.get(name) or encoded(pellucid.Image(stack, "TYXC"), format=name)[0] for name in SAMPLED
    }


def damaged(data, random):
    """Bytes, single bits or whole numbers, mostly where headers lie."""
    data = bytearray(data)
    for _ in range(random.integers(1, 4)):
        reach = min(len(data), random.choice([64, 400, 4000, len(data)]))
        place = (
            int(random.integers(reach))
            if random.random() < 0.8
            else len(data) - 1 - int(random.integers(reach))
        )
        choices = [
            bytes([data[place] ^ 1 << random.integers(8)]),
            random.bytes(1),
            b"\xff\xff\xff\x7f",
            bytes([4, 0, 0, 0]),
        ]
        new = choices[random.integers(len(choices))]
        data[place : place + len(new)] = new
    return bytes(data)


def main(rounds, wanted):
    files = sample_files()
    files["ome"] = by_tifffile(ramp(2, 3, 16, 16), ome=True, metadata={"axes": "TZYX"}, compression="zlib")
    files["pages"] = by_tifffile(ramp(3, 8, 8), photometric="minisblack", metadata=None)
    warnings.simplefilter("ignore")
    for name in wanted or files:
        pellucid.read(files[name])
        for seed in range(rounds):
            print(name, seed, file=sys.stderr, flush=True)
            faulthandler.dump_traceback_later(_MOST_SECONDS, exit=True)
            before = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
            data = damaged(files[name], np.random.default_rng(seed))
            try:
                image, header = pellucid.read(data, max_samples=_MOST_SAMPLES), formats.probe(data)
                if image.data.size > _MOST_SAMPLES or (
                    image.data.shape != header.shape and "video" not in image.metadata
                ):
                    sys.exit("It has another size than its header tells.")
            except (pellucid.InvalidInputError, pellucid.TooLargeError):
                pass
            if resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - before > _MOST_GROWTH_KB:
                sys.exit("It took too much memory.")


if __name__ == "__main__":
    main(int(sys.argv[1]), sys.argv[2:])
