import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from pellucid.core.patches.layout import Frame, Grouping
from pellucid.core.patches.matching import BARRIER, find_groups


def match(guide, grouping, corner):
    """The members of one group, as positions in the guide."""
    frame = Frame(tuple(slice(0, length) for length in guide.shape), guide.shape, grouping)
    depth, height, width = grouping.patch
    reference = np.array([np.subtract(corner, frame.starts) @ frame.strides])
    columns = frame.offsets(np.arange(depth), np.arange(1), np.arange(width))
    penalties = np.where(grouping.lags.any(axis=1), 0, 1e37).astype(np.float32)
    groups = np.empty((1, grouping.members), np.int64)
    offsets = grouping.lags @ frame.strides
    find_groups(
        frame.padded(guide, BARRIER), reference, columns, height, frame.extent[2], offsets, penalties, groups
    )
    return np.column_stack(np.unravel_index(groups[0], frame.extent)) + frame.starts


@given(
    patch=st.tuples(st.integers(1, 2), st.integers(2, 8), st.integers(2, 8)),
    place=st.tuples(*[st.sampled_from([0, 0.4, 1])] * 3),
    levels=st.sampled_from([1, 2, 1000]),
    scale=st.sampled_from([2.0**-30, 1, 2.0**16]),
)
def test_the_nearest_patches_are_found_even_among_equals(patch, place, levels, scale):
    guide = (np.random.default_rng(0).integers(0, levels, (4, 24, 40)) * scale).astype(np.float32)
    grouping = Grouping(patch, 16, patch, (3, 16, 32))
    patches = np.lib.stride_tricks.sliding_window_view(guide.astype(np.float64), patch)
    corner = np.rint(np.multiply(place, np.subtract(patches.shape[:3], 1))).astype(int)
    distances = np.square(patches - patches[*corner]).sum(axis=(3, 4, 5))
    candidates = corner + grouping.lags
    candidates = candidates[((candidates >= 0) & (candidates < distances.shape)).all(axis=1)]

    members = match(guide, grouping, corner)
    assert list(members[0]) == list(corner)
    assert len(set(map(tuple, members)) & set(map(tuple, candidates))) == 16
    np.testing.assert_allclose(
        np.sort(distances[*members.T]), np.sort(distances[*candidates.T])[:16], rtol=1e-5
    )


@given(length=st.integers(8, 70), turn=st.integers(0, 7))
def test_references_cover_every_sample_on_every_turn(length, turn):
    covered = np.zeros(length, bool)
    for start in Grouping((1, 5, 6), 32, (1, 5, 6), (1, 32, 32)).corners((1, 9, length), turn)[2]:
        assert start + 6 <= length
        covered[start : start + 6] = True
    assert covered.all()
