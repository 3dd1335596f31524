"""The one button: repair, denoise, develop, sharpen, tone, and enlarge if a size is given."""

from typing import ClassVar

from pydantic import Field

from pellucid.core.signal import Estimate, Signal
from pellucid.method import CERTAINTY, IMAGE, UNCERTAINTY, Halo, Method
from pellucid.pipeline.chain import in_turn
from pellucid.restore import sharpen, tone, upscale


class PhotoParams(upscale.SizedParams):
    raw_format: ClassVar[str] = "jpeg"

    strength: float = Field(
        1.0, ge=0, le=10, description="A factor on the denoising, the sharpening and the tones. 0 does none."
    )
    sharpen: bool = Field(True, description="Whether a blur is looked for, and undone.")
    tone: bool = Field(
        True, description="Whether exposure, levels, white balance and local contrast are set."
    )

    def bytes_per_sample(self) -> int | None:
        return sharpen.METHOD.bytes_per_sample if self.sharpen else super().bytes_per_sample()

    def enlarges(self, signal: Signal) -> bool:
        return any(not each.develops for each in self.regrids(signal.where.whole, signal.hints))


def photo(signal: Signal, params: PhotoParams) -> Estimate:
    """Noise goes first, since later steps amplify it. But a dark picture's lies within its few levels, so
    it is removed once it has been lifted into sight.
    """
    steps, shared = params.first_steps(signal.hints, denoise=True)
    if params.sharpen and params.strength:
        steps.append((sharpen.METHOD, sharpen.SharpenParams(**shared, strength=min(params.strength, 1))))
    if params.tone and params.strength:
        is_unseen = not params.is_raw(signal.hints) and not params.names_noise()
        is_first = is_unseen and signal.settled("dark", lambda: tone.is_dark(signal))
        steps.insert(
            0 if is_first else len(steps), (tone.METHOD, tone.ToneParams(**shared, strength=params.strength))
        )
    if params.enlarges(signal):
        steps.append(
            (
                upscale.METHOD,
                upscale.UpscaleParams(**shared, **params.size(), denoise=False, trained=params.trained),
            )
        )
    return in_turn(signal, steps)


METHOD = Method(
    name="photo",
    summary="Makes a photograph look its best: denoises, develops, sharpens, tones, and can enlarge.",
    dimensions=(2, 3),
    params=PhotoParams,
    outputs=(IMAGE, CERTAINTY, UNCERTAINTY),
    function=photo,
    keeps_values=False,
    carries_error=True,
    takes_mosaic_planes=False,
    takes_clip_planes=False,
    raw_format=PhotoParams.raw_format,
    bytes_per_sample=48,
    draws_with_network=True,
    halo=Halo(plane=192),
    survey_side=sharpen.METHOD.survey_side,
)
