"""How a method is declared. Validation, OpenAPI, the command line and the reference all derive from this."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Annotated, Any, Generic, Literal, Self, TypeVar

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from pellucid.core.context import Pair
from pellucid.core.measurement import Measurement, Subject
from pellucid.core.signal import Estimate, Signal
from pellucid.errors import InvalidInputError, InvalidParameterError, describe_unknown
from pellucid.regrid import Regrid


class Params(BaseModel):
    """Base of every parameter model."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)

    independent: str = Field(
        "",
        pattern="^[TZCtzc]{0,3}$",
        description="Axes, of T, Z and C, whose slices are unrelated: each is worked on by itself.",
    )

    def dimensions(self) -> tuple[int, ...] | None:
        """The numbers of position axes that these parameters allow, where fewer than the method's."""
        return None

    def bytes_per_sample(self) -> int | None:
        """The peak memory for each input sample with these parameters, where it is not the method's."""
        return None

    def halo(self) -> "Halo | None":
        """The halo with these parameters, where it is not the method's."""
        return None

    def plans(self) -> bool:
        """Whether the method only chooses other steps and runs them. Its report then has their `plan`."""
        return False

    def regrids(self, size: Pair, hints: Mapping[str, Any]) -> tuple[Regrid, ...]:
        """How the output's grid follows from that of a plane of this size. Raises if none can."""
        return ()


class RestoreParams(Params):
    """The parameters that every restoration method takes."""

    fill_missing: bool | None = Field(
        None,
        description="Whether missing samples are filled. By default those marked by a certainty or a mask "
        "are, and those that the data itself marks (NaN, nodata, alpha 0) stay so marked.",
    )
    mosaic: Literal["auto", "none", "RGGB", "BGGR", "GRBG", "GBRG", "2x2"] = Field(
        "auto",
        description="The colour filters over each 2 by 2 samples of a raw frame, whose four planes are then "
        "restored as channels. `2x2` stands for any four filters, such as polarisers. `auto` tells a mosaic "
        "from the file, or else from the data.",
    )
    dtype: Literal["float32"] | None = Field(
        None,
        description="`float32` returns the result in the input's units, without rounding it to integers.",
    )
    planes: Literal["luma", "chroma"] | None = Field(
        None,
        description="For a clip that is filtered in its own planes: the only ones that this step is for. "
        "Other steps must be for the rest.",
    )

    periodic: str = Field(
        "",
        pattern="^[TZYXtzyx]{0,4}$",
        description="Axes whose ends meet, such as X in a panorama of 360 degrees. No seam is left there.",
    )

    def shared(self) -> dict[str, Any]:
        """What a method that plans hands on to its steps."""
        return self.model_dump(include={"fill_missing", "mosaic", "dtype", "periodic"})

    def at_half_size(self) -> Self:
        """The same request, for the planes of a mosaic."""
        return self

    def noise_removed(self) -> float | None:
        """For a denoiser: the share of the noise that it is to remove."""
        return None

    def keeps_ground(self) -> bool:
        """Whether a ground of zeros is to stay as it is. It cannot where the caller asks for a blur."""
        return True

    def copies_samples(self, report: Mapping[str, Any]) -> bool:
        """Whether the result with this report is to hold only values that the input has."""
        return False


Sigma = Annotated[
    float | None,
    Field(ge=0, description="The noise's standard deviation in the input's units. Left out, it is measured."),
]

Trained = Annotated[
    bool,
    Field(
        description="Whether the trained network may be used. If false, no weights are loaded, and only "
        "white noise is told from texture unless `noise` names another kind."
    ),
]


Kind = Literal[
    "image",
    "certainty",
    "magnitude",
    "mask",
    "fraction",  # From 0 to 1.
    "signed",  # Of either sign.
    "scale",  # Positive, and compared by ratios.
    "angle",  # In [0, pi), from +X towards +Y.
    "direction",  # In [-pi, pi].
    "phase",  # In [-pi, pi]: 0 is bright, pi is dark, and between them lie edges.
    "vector",  # The last axis has a component for each axis that was analysed.
    "tensor",  # So have the last two.
    "phase_vector",  # A vector, with the even part as one more component.
    "labels",  # Class numbers.
    "spectrum",  # Magnitudes over frequencies, with frequency 0 in the middle.
    "picture",  # Bytes of red, green and blue.
    "histogram",  # Shares over the angles from 0 to pi.
    "table",  # Rows, whose columns the report names.
    "psf",  # The picture of one point, which the report's `blur` has too.
    "profile",  # The bytes of a noise profile's JSON, which the report has under the output's name.
]


@dataclass(frozen=True)
class Output:
    """One array that a method returns."""

    name: str
    description: str
    #: What the numbers are, which decides how they are stored and shown.
    kind: Kind
    #: Whether an analysis gives it in working units, so that it is scaled to the input's.
    scaled: bool = False


IMAGE = Output("image", "The restored data, with the input's shape, dtype and units.", "image")
CERTAINTY = Output("certainty", "How far each position can be trusted, from 0 to 1.", "certainty")
UNCERTAINTY = Output("uncertainty", "Each sample's expected RMS error, in the input's units.", "magnitude")


@dataclass(frozen=True)
class Halo:
    """How far beyond a part a method must see, for the part to come out as it would in the whole."""

    #: Along Y and X: a multiple of 32.
    plane: int = 32
    #: Along T and Z: a multiple of 4.
    stack: int = 4


P = TypeVar("P", bound=Params)


@dataclass(frozen=True)
class Method(Generic[P]):
    """A method's one declaration."""

    name: str
    summary: str
    #: The numbers of position axes that it takes.
    dimensions: tuple[int, ...]
    params: type[P]
    outputs: tuple[Output, ...]
    function: Callable[[Signal, P], Estimate]
    kind: Literal["restore", "analysis"] = "restore"
    #: Whether it also fills the samples that the data itself marks as missing, unless told otherwise.
    fills_missing: bool = False
    #: Whether it leaves the noise in the data, and so out of its uncertainty.
    keeps_noise: bool = False
    #: Whether the next step is to see the gaps of its input, and fill them better than it has.
    leaves_gaps: bool = False
    #: Whether it is shown only what lies inside blank bars, and zeros that are no measurements as gaps.
    works_round_ground: bool = False
    #: Whether it estimates the scene in the input's own units. If not, it changes values on purpose.
    keeps_values: bool = True
    #: Whether its uncertainty includes `Signal.error`. Otherwise the pipeline adds that.
    carries_error: bool = False
    #: Whether a mosaic is split into its planes for it. A method that is shown the mosaic itself also
    #: keeps the two invariants by itself.
    takes_mosaic_planes: bool = True
    #: Whether a clip's luma and chroma may be shown to it apart, as they were coded.
    takes_clip_planes: bool = True
    #: If it develops a raw file: the format that the picture gets by default.
    raw_format: str = ""
    #: Peak memory for each input sample, input and outputs included, for refusing a job before it starts.
    bytes_per_sample: int = 32
    #: Whether the network may run over all of the data, which takes memory of its own.
    draws_with_network: bool = False
    #: None for a method that needs all of the data at once, or at least all of an independent slice.
    halo: Halo | None = None
    #: The least side of the blocks that a survey is to be made of.
    survey_side: int = 64

    def parse(self, given: Mapping[str, Any]) -> P:
        """Validate parameters, or say which one is wrong and why."""
        for name in given:
            if name not in self.params.model_fields:
                what = f"{self.name} parameter"
                raise InvalidParameterError(describe_unknown(what, str(name), self.params.model_fields))
        try:
            return self.params.model_validate(given)
        except ValidationError as error:
            faults = "; ".join(
                f"{'.'.join(map(str, fault['loc'])) or 'together'}: {fault['msg']}"
                for fault in error.errors()
            )
            raise InvalidParameterError(f"Invalid parameters for {self.name}: {faults}.") from None

    def as_step(self, params: P) -> dict[str, Any]:
        """As JSON, for a list of steps."""
        return {"method": self.name, "params": params.model_dump(mode="json", exclude_defaults=True)}

    def halo_for(self, params: P) -> Halo | None:
        return params.halo() or self.halo

    def check_dimensions(self, axes: str, params: P) -> None:
        """Refuse data that has these working axes, if the method cannot take it."""
        joint = "".join(letter for letter in axes if letter not in params.independent.upper())
        allowed = params.dimensions() or self.dimensions
        if len(joint) not in allowed:
            taken = " or ".join(f"{count}-D" for count in allowed)
            surplus = joint[: max(len(joint) - max(allowed), 0)]
            remedy = (
                f" To work slice by slice, set the parameter independent to {surplus!r}." if surplus else ""
            )
            raise InvalidInputError(
                f"{self.name} needs {taken} data{' with these parameters' if params.dimensions() else ''}, "
                f"but this is {len(joint)}-D ({joint}).{remedy}"
            )


@dataclass(frozen=True)
class Analysis(Method[P]):
    """The declaration of a method that measures, and does not restore."""

    function: Callable[[Subject, P], Measurement]  # type: ignore[assignment]
    kind: Literal["restore", "analysis"] = "analysis"
    #: Whether it learns from painted training areas.
    needs_training: bool = False
    #: What to tell a caller whose data has too few axes.
    needs: str = ""

    def check_dimensions(self, axes: str, params: P) -> None:
        try:
            super().check_dimensions(axes, params)
        except InvalidInputError as error:
            raise InvalidInputError(f"{error} {self.needs}".strip()) from None
