"""What the whole numbers that enter and leave the network's 8-bit core stand for.

Training and inference share these, so a change to one needs new weights.
"""

#: The picture is split into this many bands at each of this many scales, one value for each 2 by 2 samples.
FILTERS, SCALES = 32, 3
#: Halving a picture by its means leaves half of white noise, and more of any other.
HALVING_GAIN = 1.5

#: A coefficient c enters as c / (|c| + SOFTNESS * unit): 255 times its positive part, then its negative one.
SOFTNESS = 4.0
#: Every other feature has this many steps to 1, and lies between -128 and 127 steps.
STEPS = 32

#: The answer at each position: a gate for each coefficient, a direct term for each sample of the 2 by 2 block
#: in three colours, and the expected error of each channel.
GATES, DIRECT, CLAIMS, ANSWERS = slice(0, 32), slice(32, 44), slice(44, 47), 48
#: The answer for each cell: shares of three spectra that add up to the noise's, then the vote.
SHARES, VOTE, VERDICTS = slice(0, 30), 30, 32

#: An answer of n steps stands for the logarithm `slope * n + offset`, of:
#: the odds that a small coefficient is signal,
GATE_SLOPE, GATE_OFFSET = 1 / 16, -2.0
#: the RMS error over the unit,
CLAIM_SLOPE, CLAIM_OFFSET = 1 / 24, -1.0
#: and the odds of a share, or of a vote for noise.
ODDS_SLOPE = 1 / 16
#: The shares of a spectrum go up to this, since a quiet cell may hold less than the typical noise.
MOST_SHARE = 1.5
