import numpy as np
import pytest
from scipy.linalg import hadamard

from napari_wlpgsr.gsr.passes import Groups, Shrinkage, estimate_groups, find_groups, padded_shape
from tests import naive

PAPER = Shrinkage(sigma=1.0, p=0.85, c=0.3, floor=1.0, rank_weight=0.0, gst_iterations=2)
SEARCH = {"patch": (1, 6, 6), "group_size": 20, "step": (1, 4, 4), "reach": (0, 9, 9)}


def corners_of(groups):
    return np.stack(np.unravel_index(groups.corners, padded_shape(groups.shape)), axis=-1)


def scene(rng, shape, amplitude=4.0):
    z, y, x = np.indices(shape)
    signal = np.sin(x / 3 + z) * np.cos(y / 5) + (x > y) + 0.2 * np.sin(x * y / 40)
    return (amplitude * signal + rng.standard_normal(shape)).astype(np.float32)


@pytest.mark.parametrize(
    ("shape", "patch", "reach"),
    [((1, 27, 45), (1, 6, 6), (0, 9, 17)), ((5, 14, 17), (2, 3, 4), (1, 4, 5))],
)
@pytest.mark.parametrize("kind", ["continuous", "sparse counts", "constant"])
def test_matching_finds_the_nearest_patches_and_breaks_ties_by_position(
    rng, shape, patch, reach, kind
):
    guide = {
        "continuous": scene(rng, shape),
        "sparse counts": rng.poisson(0.05, shape),
        "constant": np.full(shape, 7),
    }[kind]
    groups = find_groups(guide, patch=patch, group_size=25, step=(2, 5, 5), reach=reach)
    for reference, *members in corners_of(groups):
        ranked = naive.ranked_candidates(guide, reference, patch, reach)
        rank_of = {corner: (distance, apart) for distance, apart, corner in ranked}
        assert len({tuple(member) for member in members}) == 24
        assert sorted(rank_of[tuple(member)] for member in members) == [r[:2] for r in ranked[:24]]


def test_with_a_stride_patches_are_compared_in_those_diagonals_only(rng):
    guide, (rows, columns) = scene(rng, (1, 20, 20)), np.indices((6, 6))
    for reference, *members in corners_of(find_groups(guide, **SEARCH, stride=2)):
        target = naive.patch_at(guide, reference, SEARCH["patch"])[0]

        def distance(corner, target=target):
            gaps = naive.patch_at(guide, corner, SEARCH["patch"])[0] - target
            return np.sum(gaps[(rows + columns) % 2 == 0] ** 2)

        ranked = naive.ranked_candidates(guide, reference, SEARCH["patch"], SEARCH["reach"])
        nearest = sorted((corner for *_, corner in ranked), key=distance)[:19]
        assert set(map(tuple, members)) == set(nearest)


def by_reference(groups):
    return corners_of(groups)[np.argsort(groups.corners[:, 0])]


@pytest.mark.parametrize(
    ("shape", "search"),
    [
        ((1, 40, 50), SEARCH),
        ((9, 18, 30), {**SEARCH, "patch": (3, 4, 5), "step": (2, 3, 3), "reach": (2, 5, 5)}),
    ],
)
def test_a_reference_is_skipped_exactly_when_its_pixels_have_their_demand(rng, shape, search):
    guide = scene(rng, shape)
    demand = np.where(np.indices(shape)[2] < 12, 0, rng.uniform(0, 6, shape))
    cover, expected = np.zeros(shape), []
    every = by_reference(find_groups(guide, **search))
    for group in every:
        if naive.patch_at(cover < demand, group[0], search["patch"]).any():
            expected.append(group)
            for corner in group:
                naive.patch_at(cover, corner, search["patch"])[...] += 1
    assert 0.2 < len(expected) / len(every) < 0.7
    found = by_reference(find_groups(guide, **search, demand=demand))
    np.testing.assert_array_equal(found, expected)


def test_one_demand_stands_for_all_pixels(rng):
    guide = scene(rng, (1, 40, 50))
    one, each = (find_groups(guide, **SEARCH, demand=d) for d in (3.0, np.full(guide.shape, 3)))
    np.testing.assert_array_equal(one.corners, each.corners)


def test_images_are_mixed_on_the_way_in_and_out(rng):
    start, end = scene(rng, (2, 30, 41)), scene(rng, (2, 30, 41))
    mixed, active = start + 0.25 * (end - start), rng.random(start.shape, np.float32)
    groups = find_groups(start, **SEARCH, towards=(end, 0.25))
    np.testing.assert_array_equal(groups.corners, find_groups(mixed, **SEARCH).corners)
    found = estimate_groups(start, groups, PAPER, towards=(end, 0.25), active=active)
    expected = start + active * (estimate_groups(mixed, groups, PAPER) - start)
    np.testing.assert_allclose(found, expected, atol=1e-5)
    for wrong in ({"towards": (end[:1], 0.25)}, {"active": active[:1]}):
        with pytest.raises(ValueError, match="hape"):
            estimate_groups(start, groups, PAPER, **wrong)


@pytest.mark.parametrize("shift", [0, 1, 3])
def test_references_cover_every_pixel(rng, shift):
    groups = find_groups(scene(rng, (1, 23, 31)), **SEARCH, shift=shift)
    covered = np.zeros(groups.shape, bool)
    for corner in corners_of(groups)[:, 0]:
        naive.patch_at(covered, corner, groups.patch)[...] = True
    assert covered.all()


@pytest.mark.parametrize(
    ("shape", "patch", "size", "shrinkage", "taper"),
    [
        ((1, 30, 33), (1, 7, 7), 60, PAPER, 0.0),
        ((1, 30, 33), (1, 6, 6), 60, PAPER._replace(p=1.0, sigma=0.4), 0.0),
        ((1, 26, 29), (1, 11, 11), 17, Shrinkage(1.3, 0.6, 0.5, 1.8, 0.4, 3), 1.5),
        ((6, 12, 13), (3, 3, 4), 31, PAPER._replace(rank_weight=1.0), 0.7),
        ((1, 1, 40), (1, 5, 5), 8, PAPER, 0.0),
        ((7, 12, 13), (4, 4, 4), 35, PAPER._replace(floor=3.0), 0.5),
    ],
)
def test_groups_are_shrunk_and_averaged_as_by_the_naive_version(
    rng, shape, patch, size, shrinkage, taper
):
    image = scene(rng, shape)
    groups = find_groups(image, patch=patch, group_size=size, step=(2, 4, 4), reach=(1, 10, 10))
    expected = naive.estimate_groups(image, corners_of(groups), groups.patch, shrinkage, taper)
    assert naive.rms(expected - image) > 0.05
    assert naive.rms(estimate_groups(image, groups, shrinkage, taper=taper) - expected) < 2e-3


@pytest.mark.parametrize("members", [60, 25], ids=["covariance", "Gram matrix"])
@pytest.mark.parametrize("amplitude", [1e2, 1e3, 1e4, 1e5])
def test_signal_far_above_the_noise_is_as_accurate(rng, amplitude, members):
    image = scene(rng, (1, 30, 33), amplitude)
    groups = find_groups(image, **{**SEARCH, "group_size": members})
    expected = naive.estimate_groups(image, corners_of(groups), groups.patch, PAPER)
    assert naive.rms(expected - image) > 0.2
    assert naive.rms(estimate_groups(image, groups, PAPER) - expected) < 0.01 + 2e-7 * amplitude


def one_group(patches, side):
    """An image of patches side by side, and the group that holds them all."""
    image = np.hstack(list(patches.reshape(-1, side, side)))[None].astype(np.float32)
    corners = side * np.arange(len(patches), dtype=np.int32)[None]
    return image, Groups(image.shape, (1, side, side), corners)


@pytest.mark.parametrize("spread", [0.0, 1e-7, 1e-5, 1e-3])
@pytest.mark.parametrize("aligned", [False, True])
@pytest.mark.parametrize("side", [4, 6], ids=["covariance", "Gram matrix"])
def test_equal_eigenvalues_keep_their_whole_subspace(rng, spread, aligned, side):
    strong = np.r_[9 + spread * np.arange(6), 4, 4, 4]
    basis = np.eye(side**2) if aligned else np.linalg.qr(rng.standard_normal((side**2,) * 2))[0]
    coefficients = hadamard(32)[:, 1:17] * np.r_[strong, np.full(7, 0.5)]
    image, group = one_group(coefficients @ basis[:16], side)
    expected, _ = one_group(coefficients[:, :9] @ basis[:9], side)
    # Without a penalty the result is a projection, whichever basis of the subspace is found.
    assert np.abs(estimate_groups(image, group, PAPER._replace(c=0.0)) - expected).max() < 0.01


def test_a_periodic_pattern_survives():
    image = 50 * np.sin(np.pi / 2 * np.indices((1, 40, 40))[1:]).sum(axis=0)
    groups = find_groups(image, patch=(1, 4, 4), group_size=100, step=(1, 4, 4), reach=(0, 9, 9))
    assert np.abs(estimate_groups(image, groups, PAPER) - image).max() < 0.1


def test_rank_zero_gives_the_mean_patch(rng):
    patches = 5 + 0.1 * rng.standard_normal((20, 25))
    image, group = one_group(patches, 5)
    expected, _ = one_group(np.tile(patches.mean(axis=0), (20, 1)), 5)
    np.testing.assert_allclose(estimate_groups(image, group, PAPER), expected, atol=1e-5)


def test_a_constant_image_is_unchanged():
    image = np.full((1, 20, 20), 3.0)
    np.testing.assert_allclose(
        estimate_groups(image, find_groups(image, **SEARCH), PAPER), 3, rtol=1e-5
    )


@pytest.mark.parametrize(
    ("image", "changes", "message"),
    [
        (np.zeros((9, 9)), {}, "planes, rows and columns"),
        (np.zeros((1, 0, 9)), {}, "planes, rows and columns"),
        (np.full((1, 9, 9), np.nan), {}, "finite"),
        (np.full((1, 9, 9), 1e30), {}, "finite"),
        (np.zeros((1, 9, 9)), {"group_size": 0}, "positive"),
        (np.zeros((1, 9, 9)), {"patch": (1, 0, 3)}, "positive"),
        (np.zeros((1, 9, 9)), {"reach": (0, -1, 3)}, "negative"),
    ],
)
def test_matching_refuses_what_the_kernel_cannot_take(image, changes, message):
    with pytest.raises(ValueError, match=message):
        find_groups(image, **{**SEARCH, **changes})


@pytest.mark.parametrize(
    "corner", [-1, 3 * padded_shape((1, 9, 9))[2] + 4, 4 * padded_shape((1, 9, 9))[2], 10**8]
)
def test_a_patch_outside_the_image_is_refused(corner):
    group = Groups((1, 9, 9), (1, 6, 6), np.array([[0, corner]], np.int32))
    with pytest.raises(ValueError, match="outside"):
        estimate_groups(np.zeros((1, 9, 9)), group, PAPER)


def test_other_shapes_and_wild_settings_are_refused():
    image = np.zeros((1, 9, 9))
    groups = find_groups(image, **SEARCH)
    with pytest.raises(ValueError, match="shape"):
        estimate_groups(image[:, 1:], groups, PAPER)
    for change in ({"sigma": 0}, {"p": 1.5}, {"floor": 0}, {"c": np.inf}):
        with pytest.raises(ValueError, match="Out of range"):
            estimate_groups(image, groups, PAPER._replace(**change))
