"""Runs penalised matrix decomposition on IN.npy into OUT.npy, in a Python that has `localmd`."""

import sys

import numpy as np


def main() -> None:
    """Blocks of 32 pixels that overlap by half, as ours are, and otherwise its defaults."""
    from localmd.dataset import PMDDataset
    from localmd.decomposition import localmd_decomposition

    movie = np.load(sys.argv[1]).astype(np.float32).transpose(1, 2, 0)

    class Frames(PMDDataset):
        shape = movie.shape

        def get_frames(self, frames: list[int]) -> np.ndarray:
            return movie[:, :, frames]

    *factors, sigma, mean, shape, order = localmd_decomposition(
        Frames(), (32, 32), (16, 16), movie.shape[2], max_components=30, background_rank=1
    )
    blocks, mixing, strengths, courses = factors
    changes = (blocks @ (mixing * strengths) @ courses).reshape(shape, order=order)
    np.save(sys.argv[2], (mean[..., None] + sigma[..., None] * changes).transpose(2, 0, 1))


if __name__ == "__main__":
    main()
