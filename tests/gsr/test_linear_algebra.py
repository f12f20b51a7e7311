import numba
import numpy as np
import pytest

from napari_wlpgsr.compute import products
from napari_wlpgsr.compute.memory import lane_array, put
from napari_wlpgsr.compute.vector import LANES, vector_of
from napari_wlpgsr.gsr.kernels.eigen import eigen_space, leading_eigenvectors


@numba.njit
def multiply(left, right, shape, mode, out):
    products.multiply(left, right, shape, mode, out)


@numba.njit
def solve(space, cut, missing):
    columns, lacking = leading_eigenvectors(space, vector_of(cut), 24)
    put(missing, 0, lacking)
    return columns


def eigenvectors(matrices, cut):
    size = matrices.shape[-1]
    space, missing = eigen_space(size), lane_array()
    space.matrix[:size, :size] = matrices.transpose(1, 2, 0)
    columns = solve(space, cut, missing)
    return space.vectors[:size, :columns].transpose(2, 0, 1), missing


@pytest.mark.parametrize(
    ("mode", "kept", "sign"),
    [(products.OVERWRITE, 0, 1), (products.ADD, 1, 1), (products.SUBTRACT, 1, -1)],
)
def test_products_match_numpy(rng, mode, kept, sign):
    left, right, out = (rng.standard_normal((12, 12, LANES), np.float32) for _ in range(3))
    expected = kept * out[:7, :10] + sign * np.einsum("ikl,kjl->ijl", left[:7, :5], right[:5, :10])
    multiply(left, right, (7, 5, 10), mode, out)
    np.testing.assert_allclose(out[:7, :10], expected, atol=1e-5)


@pytest.mark.parametrize("size", [1, 2, 5, 36, 49])
def test_each_lane_gets_its_own_leading_eigenvectors(rng, size):
    factors = rng.standard_normal((LANES, size, size)) * 0.7 ** np.arange(size)
    matrices = factors @ factors.transpose(0, 2, 1)
    matrices /= np.trace(matrices, axis1=1, axis2=2)[:, None, None]
    matrices[0] = 0
    matrices[1] = np.diag(np.diag(matrices[1]))
    found, missing = eigenvectors(matrices, 0.01)
    assert not missing.any()
    for matrix, vectors in zip(matrices, found, strict=True):
        values, expected = np.linalg.eigh(matrix)
        rank = np.sum(values > 0.01)
        overlap = np.abs(expected[:, ::-1][:, :rank].T @ vectors[:, :rank])
        np.testing.assert_allclose(overlap, np.eye(rank), atol=5e-3)
        assert not vectors[:, rank:].any()


def test_vectors_of_equal_eigenvalues_are_orthonormal_or_reported_missing():
    found, missing = eigenvectors(np.tile(np.diag([0.2, 0.2, 0.2, 0.1, 0.0]), (LANES, 1, 1)), 0.01)
    gram = found[0].T @ found[0]
    np.testing.assert_allclose(gram, np.diag(np.diag(gram).round()), atol=1e-6)
    assert round(np.trace(gram)) + missing[0] == 4
