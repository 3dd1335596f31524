"""What the whole numbers that enter and leave the enlarger's 8-bit core stand for.

Training and inference share these, so a change to one needs new weights.
"""

from itertools import product

#: The core answers for both of these factors at once.
FACTORS = (2, 4)
#: A picture's sides must be multiples of this.
MULTIPLE = 4

REACH = 2
#: Each sample is shown as its differences from these neighbours: (opponent colour, down, across).
NEIGHBOURS = tuple(
    (colour, down, across)
    for colour, down, across in product(range(3), range(-REACH, REACH + 1), range(-REACH, REACH + 1))
    if 0 < down**2 + across**2 <= (1 if colour else 5)
)
#: After them comes the sample's RMS error, and then zeros. All are divided by the sample's unit.
SHOWN = 32
DIFFERENCE_STEPS, ERROR_STEPS = 32, 127
#: The unit is the RMS of the error and of the steps between neighbours, under this window along each axis.
UNIT_WINDOW = (1 / 64, 6 / 64, 15 / 64, 20 / 64, 15 / 64, 6 / 64, 1 / 64)
#: Keeps a blank area from dividing 0 by 0. It is far below the rounding of float32 in working units.
LEAST_UNIT = 1e-9

#: For each new sample the answer has three opponent colours, to add to a cubic interpolation, and a claim.
ANSWERS = 4
DETAIL_STEPS = 64
#: A claim of n steps stands for this logarithm of the RMS error over the unit: `slope * n + offset`.
CLAIM_SLOPE, CLAIM_OFFSET = 1 / 28, -1.5
