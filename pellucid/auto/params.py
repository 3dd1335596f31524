"""What a caller can ask of `auto`."""

from collections.abc import Mapping
from typing import Any

from pydantic import Field

from pellucid.method import Halo
from pellucid.restore import patch
from pellucid.restore.denoising import DenoiseParams
from pellucid.restore.effort import Effort


class AutoParams(DenoiseParams):
    effort: Effort = None
    repair: bool = Field(
        True,
        description="Whether impulses, stripes, interference, interlacing and a video codec's blocks are "
        "looked for, and mended before the noise is removed.",
    )

    def plans(self) -> bool:
        return True

    def bytes_per_sample(self) -> int | None:
        return patch.METHOD.bytes_per_sample if self.effort == "best" else None

    def halo(self) -> Halo | None:
        return patch.METHOD.halo if self.effort == "best" else None

    def names_noise(self) -> bool:
        return self.sigma is not None or self.noise != "auto" or self.profile is not None

    def copies_samples(self, report: Mapping[str, Any]) -> bool:
        return all(each.get("chosen") == "fill" for each in report.get("slices", [report]))
