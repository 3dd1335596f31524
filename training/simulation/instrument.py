"""What every simulated instrument gives."""

from collections.abc import Callable
from dataclasses import dataclass

from training.simulation.operations import Picture, Random
from training.simulation.scenes import Scenes


@dataclass(frozen=True)
class Capture:
    given: Picture
    #: What should come back. For a file with no noise, that is the file.
    wanted: Picture
    #: What errors are counted from: the scene, with the detail that a codec destroyed.
    truth: Picture

    def through(self, change: Callable[[Picture], Picture]) -> "Capture":
        """Each part changed alike. Parts that were one array stay so."""
        given = change(self.given)
        wanted = given if self.wanted is self.given else change(self.wanted)
        return Capture(given, wanted, wanted if self.truth is self.wanted else change(self.truth))


Instrument = Callable[[Random, Scenes], Capture]


def noisy(given: Picture, truth: Picture) -> Capture:
    return Capture(given, truth, truth)


def untouched(scene: Picture) -> Capture:
    return Capture(scene, scene, scene)
