"""Reading a finished job's arrays by region, and writing its files. Only this knows how a job was stored."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from threading import Condition

import numpy as np
from cachetools import TTLCache, cached

from pellucid import formats
from pellucid.erasure import as_restored
from pellucid.formats.contents import Array, File, Series
from pellucid.formats.joining import Wanted
from pellucid.formats.lazy import without_samples
from pellucid.formats.painting import SHADED, shading_of
from pellucid.image import Image
from pellucid.jobs.assembling import write_output
from pellucid.jobs.digests import open_checked
from pellucid.jobs.record import Outcome, Record, StoredArray
from pellucid.jobs.results import load_array
from pellucid.jobs.split import KeptOpen, open_job
from pellucid.jobs.stores import Store
from pellucid.jobs.work import load_input
from pellucid.parts.finished import InMemory
from pellucid.parts.views import read_thinned
from pellucid.result import Result

Spans = Mapping[str, slice]

_SOURCE_COPIES = 3
# For each sample, and in all for a job that is read by regions.
_BYTES_TO_ENCODE, MOST_BYTES_IN_PARTS = 32, 400 << 20
#: For all that looks at a split job.
kept_open = KeptOpen()
# Stepping through a volume must not decode it again for every slice.
_descriptions: TTLCache[tuple[str, object], Image] = TTLCache(maxsize=8, ttl=600)


@dataclass(frozen=True)
class Stored(ABC):
    store: Store
    job: Record
    outcome: Outcome

    @abstractmethod
    def read(self, array: StoredArray, spans: Spans) -> Array:
        """Of an output or the input. The spans may have steps."""

    @abstractmethod
    def write(self, wanted: Wanted, file: File, series: Series) -> formats.Encoded: ...

    @abstractmethod
    def holds_npy(self) -> bool:
        """Whether each array lies in the blob of arrays as a complete file."""

    @cached(_descriptions, key=lambda self: self._key(), condition=Condition())
    def description(self) -> Image:
        """The input without its samples."""
        return without_samples(self._input())

    @abstractmethod
    def describing_cost(self) -> int:
        """The memory that `description` takes at most."""

    def writing_cost(self, array: StoredArray) -> int:
        return decoding_cost(self.job, self.outcome) + _BYTES_TO_ENCODE * math.prod(array.shape)

    @abstractmethod
    def _input(self) -> Image: ...

    def _key(self) -> tuple[str, object]:
        return self.job.id, self.job.request.series


def stored_of(store: Store, job: Record, outcome: Outcome) -> Stored:
    return _InParts(store, job, outcome) if outcome.in_parts else _Whole(store, job, outcome)


def shading_for(outcome: Outcome, array: StoredArray) -> StoredArray | None:
    """The certainty that is the brightness in this array's picture, if any is."""
    if array.kind not in SHADED:
        return None
    name = next(name for name, output in outcome.outputs.items() if output == array)
    return outcome.outputs[shading_of(name, outcome.outputs)]


def decoding_cost(job: Record, outcome: Outcome) -> int:
    given, digest = outcome.input, job.digests.get("image")
    samples = math.prod(given.shape) * np.dtype(given.dtype).itemsize
    return _SOURCE_COPIES * samples + (digest.size if digest else 0)


class _Whole(Stored):
    def read(self, array: StoredArray, spans: Spans) -> Array:
        region = tuple(spans[letter] for letter in array.axes) if spans else ()
        return load_array(self.store, self.job.id, self.outcome, array, region)

    def _input(self) -> Image:
        return self._source(["image"])

    def write(self, wanted: Wanted, file: File, series: Series) -> formats.Encoded:
        name, array = wanted.output, self.outcome.outputs[wanted.output]
        arrays = {name: self.read(array, {})}
        if shading := shading_for(self.outcome, array):
            arrays["certainty"] = self.read(shading, {})
        # The masks tell what must not be left in a thumbnail or a gain map.
        source = as_restored(
            self._source(self.job.inputs if name == "image" else ["image"]), arrays.get("image")
        )
        made = InMemory(Result(arrays, self.outcome.report, source=source, kinds={name: array.kind}))
        return made.write(name, wanted.target or made.own_format(name), file, wanted.encoding)

    def describing_cost(self) -> int:
        return 0 if self._key() in _descriptions else decoding_cost(self.job, self.outcome)

    def holds_npy(self) -> bool:
        return True

    def _source(self, names: Sequence[str]) -> Image:
        """The job's input, decoded again for its metadata, which has no stored form of its own."""
        job = self.job
        with ExitStack() as stack:
            files = {
                name: stack.enter_context(open_checked(self.store, job.id, name, job.digests.get(name)))
                for name in job.inputs
                if name in (*names, "beside")
            }
            return load_input(job.request, files, job.max_samples)


class _InParts(Stored):
    def read(self, array: StoredArray, spans: Spans) -> Array:
        name = next((name for name, output in self.outcome.outputs.items() if output == array), None)
        with kept_open.use(self.store, self.job) as opened:
            assembly = opened.assembly(self.job.request.series)
            return read_thinned(assembly.outputs[name] if name else assembly.work.source, spans)

    def _input(self) -> Image:
        with kept_open.use(self.store, self.job) as opened:
            return opened.assembly(self.job.request.series).work.source.image

    def write(self, wanted: Wanted, file: File, series: Series) -> formats.Encoded:
        with open_job(self.store, self.job) as opened:
            return write_output(opened, wanted, file, series=series)[0]

    def describing_cost(self) -> int:
        return 0

    def writing_cost(self, array: StoredArray) -> int:
        return min(super().writing_cost(array), MOST_BYTES_IN_PARTS)

    def holds_npy(self) -> bool:
        return False
