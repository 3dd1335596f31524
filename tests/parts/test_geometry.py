import math

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from pellucid.parts.geometry import Cutting, Grid, edges, part_size

HALOS = {"Z": 4, "Y": 32, "X": 32}


@settings(derandomize=True, max_examples=150, deadline=None, database=None)
@given(
    st.tuples(st.integers(2, 40), st.integers(1, 400), st.integers(1, 400)), st.integers(200_000, 3_000_000)
)
def test_parts_fit_are_aligned_and_cover_everything_once(shape, memory):
    size = part_size(Cutting("ZYX", shape, HALOS, 1), memory)
    grid, covered = Grid(tuple(map(edges, "ZYX", shape, size))), np.zeros(shape, np.int8)
    for number in range(len(grid)):
        tile = grid.tile(number, [*HALOS.values()])
        covered[tile.core] += 1
        assert math.prod(covered[tile.outer].shape) <= memory
        assert [part.start % step for part, step in zip(tile.outer, (4, 32, 32), strict=True)] == [0, 0, 0]
        assert list(grid.touching(tile.core)) == [number]
    assert (covered == 1).all()


def test_an_axis_without_a_halo_is_cut_first_and_one_that_may_not_be_never():
    assert part_size(Cutting("ZYX", (400, 500, 500), HALOS | {"Z": 0}, 1), 2_100_000) == [8, 500, 500]
    assert part_size(Cutting("ZYX", (400, 500, 500), {"Z": 0}, 1), 200_000) is None
