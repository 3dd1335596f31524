"""The report as one typed value. Callers get it as plain JSON.

A field's type says how the reports of two parts become one. Without a rule, the earlier part's value holds.
"""

import json
import math
import operator
from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated, Any, Self

from pydantic import BaseModel, ConfigDict, Field

Json = dict[str, Any]

#: What a request's form takes: the number of steps, and the bytes of a text field.
MOST_STEPS, LONGEST_TEXT = 16, 64 << 10


def fits_the_form(plan: list[Json]) -> bool:
    return len(plan) <= MOST_STEPS and len(json.dumps(plan)) <= LONGEST_TEXT


@dataclass(frozen=True)
class _Rule:
    merge: Callable[[Any, Any], Any]


class _Value(BaseModel):
    """Only the fields that were given count. What a method reports beyond them is kept as it is."""

    model_config = ConfigDict(extra="allow", frozen=True, defer_build=True)

    def as_json(self) -> Json:
        return self.model_dump(exclude_unset=True)

    def but(self, **fields: Any) -> Self:
        return self.model_copy(update=fields)

    def merged(self, later: Self) -> Self:
        """Undeclared fields are those of the first part that has any."""
        fields = dict(self.model_extra or later.model_extra or {})
        for name, field in type(self).model_fields.items():
            given = [getattr(part, name) for part in (self, later) if name in part.model_fields_set]
            rule = next((each.merge for each in field.metadata if isinstance(each, _Rule)), _by_type)
            if given:
                fields[name] = rule(*given) if len(given) == 2 else given[0]
        return type(self)(**fields)


def _by_type(earlier: Any, later: Any) -> Any:
    return earlier.merged(later) if isinstance(earlier, _Value) else earlier


_ADDED = _Rule(operator.add)
_DISTINCT = _Rule(lambda earlier, later: [*dict.fromkeys(earlier + later)])
_SENTENCES = _Rule(lambda earlier, later: earlier if later in earlier else f"{earlier} {later}".strip())
_PAIRED = _Rule(lambda earlier, later: [*map(_by_type, earlier, later)])
_COMMON = _Rule(lambda earlier, later: earlier if earlier == later else [])
_OF_ONE_PART = _Rule(lambda earlier, later: None)


class NoiseReport(_Value):
    """The noise, in the input's units."""

    model: str = ""
    measured: bool = True
    sigma: float = 0
    channel_sigmas: list[float] = []
    variation: Annotated[Json | None, _OF_ONE_PART] = None


class Fault(_Value):
    """A fault of the data, and what was done about it."""

    fault: str
    action: str | None

    @property
    def has_shown(self) -> bool:
        """A repair that was planned on a survey may find nothing in a part."""
        return all((self.model_extra or {}).values())

    def merged(self, later: Self) -> Self:
        """The first part in which it showed tells the details."""
        return self if self.has_shown else later


def _by_name(earlier: list[Fault], later: list[Fault]) -> list[Fault]:
    found: dict[str, Fault] = {}
    for each in earlier + later:
        found[each.fault] = found[each.fault].merged(each) if each.fault in found else each
    return [*found.values()]


class Rms(_Value):
    """Of the change to the known samples, and of their expected error."""

    change: float
    error: float | None
    #: Its weight beside that of another part.
    samples: int = Field(1, exclude=True)

    def merged(self, later: Self) -> Self:
        samples = self.samples + later.samples

        def pooled(own: float | None, other: float | None) -> float | None:
            if own is None or other is None:
                return other if own is None else own
            return math.hypot(own * (self.samples / samples) ** 0.5, other * (later.samples / samples) ** 0.5)

        change, error = pooled(self.change, later.change), pooled(self.error, later.error)
        return self.but(change=change, error=error, samples=samples)


class Parts(_Value):
    """The parts that the data was restored in."""

    count: int = 0
    sigmas: list[float | None] = []


class ImageReport(_Value):
    """One image of a file."""

    series: int
    title: str
    summary: str
    plan: list[Json] = Field([], description="What `auto` planned for it.")


class StepReport(_Value):
    """What one step was asked, and what it found."""

    method: str
    params: Json
    chosen: str = Field("", description="The method that `auto` chose.")
    reason: str = ""
    check: Annotated[str, _SENTENCES] = Field(
        "", description="In plain words, what `auto` made of its own result, and what it did about that."
    )
    plan: Annotated[list[Json], _COMMON] = Field(
        [], description="What was done. Given back as `steps`, it gives the same samples."
    )
    noise: NoiseReport = Field(default_factory=NoiseReport)
    faults: Annotated[list[Fault], _Rule(_by_name)] = []
    defects: Annotated[int, _ADDED] = 0
    slices: Annotated[list[Json], _ADDED] = Field([], description="The findings of each independent slice.")


class Report(StepReport):
    """The last step's report, and what holds for all of them."""

    steps: Annotated[list[StepReport], _PAIRED] = Field([], description="Each step, if there were several.")
    version: str = Field("", description="Of the Pellucid that did the work.")
    weights: str = Field("", description="The hash of its network's weights.")
    axes: str
    spacing: list[float] | None = None
    grid: list[Json] = Field([], description="How the outputs' grid follows from the input's, if it differs.")
    tolerance: float = Field(0, description="The certainty is the chance that the error is within this.")
    rms: Rms = Field(default_factory=lambda: Rms(change=0, error=None))
    warnings: Annotated[list[str], _DISTINCT]
    seconds: Annotated[float, _ADDED]
    parts: Parts = Field(default_factory=Parts)
    chroma: Json = Field({}, description="The report of a clip's chroma. The rest then tells of its luma.")
    series: int = Field(0, description="With `images`: the one that the rest tells of.")
    images: list[ImageReport] = Field([], description="If all the images of a file were restored.")

    @classmethod
    def of(cls, steps: list[StepReport], **fields: Any) -> "Report":
        return cls(**steps[-1].as_json() | ({"steps": steps} if len(steps) > 1 else {}) | fields)

    def each_step(self) -> list[StepReport]:
        return self.steps or [self]

    def with_each_step(self, changes: Callable[[StepReport], Json]) -> Self:
        steps = {"steps": [step.but(**changes(step)) for step in self.steps]} if self.steps else {}
        return self.but(**changes(self), **steps)

    def beside(self, other: "Report", *names: str) -> "Report":
        """With the warnings and seconds of work on other data, and these fields of it."""
        shared = {"warnings", "seconds", *names} & other.model_fields_set
        fields = {name: getattr(other, name) for name in shared}
        return self.merged(Report.model_construct(shared, **fields))
