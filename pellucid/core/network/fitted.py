"""The constants that go with the weights. `python -m training.fit` writes their values."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Blend:
    """How a filter's estimate and the network's are mixed."""

    #: The network's share in the values.
    share: float
    #: The shares in the variance: of the filter's own, the network's own, and their squared difference.
    of_filter: float
    of_network: float
    of_difference: float

    def leaning(self, trust: float) -> "Blend":
        """For a filter that began from the network's estimate, and is followed only so far."""
        of_network = 1 + trust * (self.of_network - 1)
        return Blend(1 - trust * (1 - self.share), self.of_filter, of_network, trust**2 * self.of_difference)


#: The mean vote of a picture's cells up to which it is left alone, and from which all its noise is removed.
VOTE_RAMP = (0.558, 0.897)
#: In most noisy captures, the judged variance is at most this many times that of the residual.
MOST_UNDERSTATEMENT = 2.18
#: The chance that a sample that looks sure is off by more than the tolerance, where no noise was found.
MISSED_NOISE = 0.0255

# Each of these is a relative scatter of variances. Even noise on a photograph seldom exceeds it:
# over the tiles and bands of a first look,
PLAIN_SCATTER = 0.264
# between the network's reading and that of quiet patches,
WHITE_DISAGREEMENT = 0.106
# and over frequencies, brightness, place and slices.
WHITE_SCATTER = 0.0523
BRIGHTNESS_SCATTER = 0.235
PLACE_SCATTER = 0.176
SLICE_SCATTER = 0.0637
#: In faint white noise the network reads texture too, by up to this logarithm of variances.
MOST_EXCESS = 0.339
#: For the patches that look white: the scatter that is usual, and that which only uneven noise exceeds.
PLAIN_PATCH_SCATTER = 0.205
UNTRAINED_SCATTER = 0.387
#: Likewise for counts and speckle, between the measured curve and its law.
LAW_MISFIT = 0.0894

#: With a filter that began on its own, where the noise is white and even, and where it is not.
PLAIN_BLEND = Blend(share=0.284, of_filter=0.0, of_network=0.566, of_difference=0.299)
BLEND = Blend(share=0.5, of_filter=0.0, of_network=0.934, of_difference=0.372)
#: Likewise with groups of patches that began from the network's estimate.
PLAIN_GUIDED_BLEND = Blend(share=0.298, of_filter=1.0, of_network=0.67, of_difference=0.224)
GUIDED_BLEND = Blend(share=0.5, of_filter=1.0, of_network=0.969, of_difference=0.212)
