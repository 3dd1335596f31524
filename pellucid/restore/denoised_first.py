"""The parameters of the methods that begin with `auto`."""

from typing import Any

from pellucid.auto import method as auto
from pellucid.auto.params import AutoParams
from pellucid.method import Halo, Method


class DenoisedFirstParams(AutoParams):
    def as_auto(self, **changes: Any) -> tuple[Method[AutoParams], AutoParams]:
        """Slices that are independent have been split by then."""
        own = {name: getattr(self, name) for name in AutoParams.model_fields}
        return auto.METHOD, AutoParams(**own | {"independent": ""} | changes)

    def halo(self) -> Halo | None:
        return None

    def noise_removed(self) -> float | None:
        """Its steps say so for themselves."""
        return None

    def copies_samples(self, report: Any) -> bool:
        return False
