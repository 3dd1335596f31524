"""Which step gets a noise profile that is given beside the steps."""

from collections.abc import Mapping, Sequence
from typing import Any

from pellucid.errors import InvalidParameterError
from pellucid.profiles import GivenProfile, with_json_profile
from pellucid.registry import find_method


def with_profile(
    steps: Sequence[Mapping[str, Any]], profile: GivenProfile | None
) -> Sequence[Mapping[str, Any]]:
    """The first denoiser has it, in place of any of its own. A later one no longer sees that noise."""
    if profile is None:
        return steps
    for index, step in enumerate(steps):
        if "profile" in find_method(str(step["method"])).params.model_fields:
            params = with_json_profile({**(step.get("params") or {}), "profile": profile})
            return [*steps[:index], {**step, "params": params}, *steps[index + 1 :]]
    raise InvalidParameterError("A profile is for the denoisers. Choose one of those, or leave it out.")
