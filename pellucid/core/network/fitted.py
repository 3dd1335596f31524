"""The constants that go with the weights. `python -m training.fit` writes their values."""

#: The mean vote of a picture's cells up to which it is left alone, and from which all its noise is removed.
VOTE_RAMP = (0.271, 0.944)
#: In most noisy captures, the judged variance is at most this many times that of the residual.
MOST_UNDERSTATEMENT = 2.0
#: The chance that a sample that looks sure is off by more than the tolerance, where no noise was found.
MISSED_NOISE = 0.00127

# Each of these is a relative scatter of variances. Even noise on a photograph seldom exceeds it:
# over the tiles and bands of a first look,
PLAIN_SCATTER = 0.266
# between the network's reading and that of quiet patches,
WHITE_DISAGREEMENT = 0.088
# and over frequencies, brightness, place and slices.
WHITE_SCATTER = 0.0416
BRIGHTNESS_SCATTER = 0.287
PLACE_SCATTER = 0.272
SLICE_SCATTER = 0.0742
#: In faint white noise the network reads texture too, by up to this logarithm of variances.
MOST_EXCESS = 0.455
#: For the patches that look white: the scatter that is usual, and that which only uneven noise exceeds.
PLAIN_PATCH_SCATTER = 0.205
UNTRAINED_SCATTER = 0.387
#: Likewise for counts and speckle, between the measured curve and its law.
LAW_MISFIT = 0.157

#: The weights of `blend`, where the noise is white and even, and where it is not.
PLAIN_BLEND = (0.251, 0.202, 0.717, 0.437)
BLEND = (0.5, 0.027, 1.11, 0.533)
