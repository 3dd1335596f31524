# Generated from the methods' declarations by `python -m tools.record`.
from collections.abc import Mapping, Sequence
from typing import Literal, TypeAlias, TypedDict, Unpack, overload

from numpy.typing import ArrayLike

from pellucid.axes import Spacing
from pellucid.core.runtime.progress import ProgressCallback
from pellucid.formats.given import Given
from pellucid.image import Image
from pellucid.profiles import GivenProfile
from pellucid.result import Result

_Data: TypeAlias = ArrayLike | Image | Given

class _Inputs(TypedDict, total=False):
    certainty: _Data | None
    mask: _Data | None
    nodata: float | None
    axes: str | None
    spacing: Spacing | None
    progress: ProgressCallback | None

class _Restore(_Inputs, total=False):
    independent: str
    fill_missing: bool | None
    mosaic: Literal['auto', 'none', 'RGGB', 'BGGR', 'GRBG', 'GBRG', '2x2']
    dtype: Literal['float32'] | None
    planes: Literal['luma', 'chroma'] | None
    periodic: str

class _Denoise(_Restore, total=False):
    sigma: float | None
    profile: GivenProfile | None
    noise: Literal['auto', 'white', 'correlated', 'poisson', 'speckle', 'rician']
    strength: float
    trained: bool

class _Analysis(_Inputs, total=False):
    independent: str
    training: _Data | None

class _AutoOptions(_Denoise, total=False):
    effort: Literal['fast', 'best'] | None
    repair: bool

class _PhotoOptions(_Denoise, total=False):
    effort: Literal['fast', 'best'] | None
    repair: bool
    scale: float | None
    width: int | None
    height: int | None
    sharpen: bool
    tone: bool

class _SharpenOptions(_Restore, total=False):
    strength: float
    sigma: float | None
    effort: Literal['fast', 'best'] | None

class _UpscaleOptions(_Denoise, total=False):
    effort: Literal['fast', 'best'] | None
    repair: bool
    scale: float | None
    width: int | None
    height: int | None
    denoise: bool

class _ToneOptions(_Restore, total=False):
    exposure: float | bool
    levels: Sequence[float] | bool
    white_balance: Sequence[float] | bool
    local_contrast: float | bool
    strength: float

class _DevelopOptions(_Denoise, total=False):
    effort: Literal['fast', 'best'] | None
    repair: bool
    denoise: bool

class _SteerableOptions(_Denoise, total=False):
    ...

class _ChannelOptions(_Restore, total=False):
    sigma: float | None
    profile: GivenProfile | None
    kind: Literal['plain', 'oriented', 'graph_cut', 'ccfm']
    width: float | None
    channel_spacing: float | None
    synthesis: float | None
    period: float | None

class _PatchOptions(_Denoise, total=False):
    ...

class _LearnedOptions(_Restore, total=False):
    sigma: float | None
    profile: GivenProfile | None
    strength: float

class _DenoiseOptions(_Denoise, total=False):
    network: bool
    passes: float
    adapt: bool
    lost_detail: float

class _AdaptiveOptions(_Denoise, total=False):
    iterations: int
    evolution: bool
    cutoff: float | None
    relaxation: float

class _ScaleAdaptiveOptions(_Denoise, total=False):
    alpha: float
    consistency: float

class _DiffusionOptions(_Denoise, total=False):
    kind: Literal['anisotropic', 'linear', 'perona_malik', 'coherence']
    time: float | None
    iterations: int
    contrast: float | None
    diffusivity: Literal['rational', 'exponential']
    tensor: Literal['fixed', 'recomputed'] | None
    relaxation: float | None

class _QuadtreeOptions(_Denoise, total=False):
    kind: Literal['invariant', 'interstitial', 'variant', 'anisotropic']

class _DeblockOptions(_Restore, total=False):
    quality: int | None
    strength: float
    effort: Literal['fast', 'best'] | None

class _DeblurOptions(_Restore, total=False):
    kind: Literal['gaussian', 'disc', 'motion']
    size: float
    direction: float
    psf: _Data | None
    sigma: float | None
    strength: float
    amount: float
    effort: Literal['fast', 'best'] | None

class _NormalizedOptions(_Restore, total=False):
    order: int
    radius: float | None
    applicability: Literal['gaussian', 'radial']
    alpha: float
    beta: float

class _FillOptions(_Restore, total=False):
    trusted: float
    texture: bool
    labels: bool | None
    grain: bool

class _DefectsOptions(_Restore, total=False):
    threshold: float

class _DestripeOptions(_Restore, total=False):
    direction: Literal['both', 'columns', 'rows', 'none']
    gain: bool
    waves: bool

class _DeinterlaceOptions(_Restore, total=False):
    field_order: Literal['auto', 'top_first', 'bottom_first']
    layout: Literal['auto', 'woven', 'fields']
    keep: Literal['first', 'second']

class _OrientationOptions(_Analysis, total=False):
    sigma: float | None
    wavelength: float | None
    smoothing: float | None
    gaps: Literal['fill', 'normalized']

class _PhaseOptions(_Analysis, total=False):
    sigma: float | None
    wavelength: float | None

class _FrequencyOptions(_Analysis, total=False):
    sigma: float | None
    longest: float | None
    smoothing: float

class _TextureOptions(_Analysis, total=False):
    sigma: float | None
    smoothing: float
    directional: bool
    brightness: bool

class _GradientOptions(_Analysis, total=False):
    smoothing: float | None

class _SymmetryOptions(_Analysis, total=False):
    sigma: float | None
    radius: float | None
    wavelength: float | None

class _SpectrumOptions(_Analysis, total=False):
    window: Literal['none', 'hann']
    peaks: int

class _FlowOptions(_Analysis, total=False):
    smoothing: float
    duration: float
    max_speed: float
    focus: bool
    depth: bool

class _LinesOptions(_Analysis, total=False):
    sigma: float | None
    wavelength: float | None
    min_length: float
    max_gap: float | None
    max_lines: int

class _EdgesOptions(_Analysis, total=False):
    sigma: float | None

class _NoiseOptions(_Analysis, total=False):
    noise: Literal['auto', 'white', 'correlated', 'poisson', 'speckle', 'rician']
    trained: bool

@overload
def enhance(
    data: _Data,
    *,
    steps: Sequence[Mapping[str, object]],
    profile: GivenProfile | None = ...,
    **inputs: Unpack[_Inputs],
) -> Result:
    """Runs these steps in order, such as a report's plan."""

@overload
def enhance(data: _Data, method: Literal["auto"] = ..., **params: Unpack[_AutoOptions]) -> Result:
    """Measures the noise and any faults, plans steps to remove them, and checks what those did."""

@overload
def enhance(data: _Data, method: Literal["photo"], **params: Unpack[_PhotoOptions]) -> Result:
    """Makes a photograph look its best: denoises, develops, sharpens, tones, and can enlarge."""

@overload
def enhance(data: _Data, method: Literal["sharpen"], **params: Unpack[_SharpenOptions]) -> Result:
    """Estimates a blur from defocus, a soft lens, motion or camera shake, and undoes it."""

@overload
def enhance(data: _Data, method: Literal["upscale"], **params: Unpack[_UpscaleOptions]) -> Result:
    """Restores a picture and enlarges it, twice by default, without inventing detail."""

@overload
def enhance(data: _Data, method: Literal["tone"], **params: Unpack[_ToneOptions]) -> Result:
    """Sets exposure, levels, white balance and local contrast, each automatically unless it is given."""

@overload
def enhance(data: _Data, method: Literal["develop"], **params: Unpack[_DevelopOptions]) -> Result:
    """Denoises a raw frame, and turns it into an upright colour picture in 16-bit sRGB."""

@overload
def enhance(data: _Data, method: Literal["steerable"], **params: Unpack[_SteerableOptions]) -> Result:
    """Fast multiscale filter that smooths along local structure and keeps detail across it."""

@overload
def enhance(data: _Data, method: Literal["channel"], **params: Unpack[_ChannelOptions]) -> Result:
    """Robust smoothing that keeps edges and drops outliers, also of angles and phases."""

@overload
def enhance(data: _Data, method: Literal["patch"], **params: Unpack[_PatchOptions]) -> Result:
    """Best quality: finds patches that are alike, and estimates each from the others."""

@overload
def enhance(data: _Data, method: Literal["learned"], **params: Unpack[_LearnedOptions]) -> Result:
    """A small trained network: fast, and needs no model of the noise."""

@overload
def enhance(data: _Data, method: Literal["denoise"], **params: Unpack[_DenoiseOptions]) -> Result:
    """The denoiser in the plans of auto: the network, groups of patches or both, as it is told."""

@overload
def enhance(data: _Data, method: Literal["adaptive"], **params: Unpack[_AdaptiveOptions]) -> Result:
    """A low-pass plus high-pass filters that the local orientation tensor steers."""

@overload
def enhance(data: _Data, method: Literal["scale_adaptive"], **params: Unpack[_ScaleAdaptiveOptions]) -> Result:
    """The adaptive filter on every band of a pyramid: for heavy noise, and for sharpening edges."""

@overload
def enhance(data: _Data, method: Literal["diffusion"], **params: Unpack[_DiffusionOptions]) -> Result:
    """Linear, Perona-Malik, anisotropic or coherence-enhancing diffusion, which conserves the mean."""

@overload
def enhance(data: _Data, method: Literal["quadtree"], **params: Unpack[_QuadtreeOptions]) -> Result:
    """The fastest denoiser: one pass up and one down a tree of averages, at any level of noise."""

@overload
def enhance(data: _Data, method: Literal["deblock"], **params: Unpack[_DeblockOptions]) -> Result:
    """Removes the blocks and ringing of JPEG compression, and stays true to what the file stored."""

@overload
def enhance(data: _Data, method: Literal["deblur"], **params: Unpack[_DeblurOptions]) -> Result:
    """Undoes a Gaussian, disc, motion or supplied blur, and removes the noise that this amplifies."""

@overload
def enhance(data: _Data, method: Literal["normalized"], **params: Unpack[_NormalizedOptions]) -> Result:
    """Normalized convolution: smooths and interpolates by local polynomials, weighted by certainty."""

@overload
def enhance(data: _Data, method: Literal["fill"], **params: Unpack[_FillOptions]) -> Result:
    """Fills gaps of any size along edges, ridges and motion, and leaves trusted samples untouched."""

@overload
def enhance(data: _Data, method: Literal["defects"], **params: Unpack[_DefectsOptions]) -> Result:
    """Finds hot, dead and impulse pixels and replaces them; everything else stays untouched."""

@overload
def enhance(data: _Data, method: Literal["destripe"], **params: Unpack[_DestripeOptions]) -> Result:
    """Removes fixed-pattern stripes: each column's and row's own gain and offset, and slanted waves."""

@overload
def enhance(data: _Data, method: Literal["deinterlace"], **params: Unpack[_DeinterlaceOptions]) -> Result:
    """Rebuilds the missing lines of each video field from its own lines and the neighbouring fields."""

@overload
def analyze(data: _Data, method: Literal["orientation"], **params: Unpack[_OrientationOptions]) -> Result:
    """The direction of fibres, ridges, edges and sheets, and how clear it is."""

@overload
def analyze(data: _Data, method: Literal["phase"], **params: Unpack[_PhaseOptions]) -> Result:
    """Whether each place is a bright line, a dark line or an edge, and at which scales."""

@overload
def analyze(data: _Data, method: Literal["frequency"], **params: Unpack[_FrequencyOptions]) -> Result:
    """The local frequency and bandwidth of a texture, and the size of bright and dark things."""

@overload
def analyze(data: _Data, method: Literal["texture"], **params: Unpack[_TextureOptions]) -> Result:
    """Sorts every place into the classes of texture that are painted in a training image."""

@overload
def analyze(data: _Data, method: Literal["gradient"], **params: Unpack[_GradientOptions]) -> Result:
    """The slope of data however sparse, and the divergence and curl of a vector field."""

@overload
def analyze(data: _Data, method: Literal["symmetry"], **params: Unpack[_SymmetryOptions]) -> Result:
    """Finds the middles of circles, stars and spirals, and corners, and is silent on straight edges."""

@overload
def analyze(data: _Data, method: Literal["spectrum"], **params: Unpack[_SpectrumOptions]) -> Result:
    """The amplitude spectrum and its sinusoids, from the known samples alone."""

@overload
def analyze(data: _Data, method: Literal["flow"], **params: Unpack[_FlowOptions]) -> Result:
    """Dense motion in a sequence, and on request the camera's heading and relative depth."""

@overload
def analyze(data: _Data, method: Literal["lines"], **params: Unpack[_LinesOptions]) -> Result:
    """Finds straight lines and edges, and where they end."""

@overload
def analyze(data: _Data, method: Literal["edges"], **params: Unpack[_EdgesOptions]) -> Result:
    """Ranks places by their activity across scales, which finds edges even in very strong noise."""

@overload
def analyze(data: _Data, method: Literal["noise"], **params: Unpack[_NoiseOptions]) -> Result:
    """Measures the noise: its size, spectrum and dependence on brightness and place."""
