"""A verdict of the trial stands for like cells, and only for those."""

import numpy as np
import pytest

from benchmarks import movies
from benchmarks.data import psnr
from benchmarks.volume_scenes import cell, exposed
from napari_wlpgsr import denoise
from napari_wlpgsr.pipeline.recording import trial, window


@pytest.fixture
def tried(monkeypatch):
    """Grows by one for each cell that is tried."""
    cells, real = [], trial._passes_help

    def counted(*arguments):
        cells.append(real(*arguments))
        return cells[-1]

    monkeypatch.setattr(trial, "_passes_help", counted)
    return cells


def together(noisy):
    return denoise(noisy, axes="TYX", across="T", preset="fast")


def test_like_cells_share_a_verdict_and_lose_nothing(monkeypatch, tried):
    noisy, truth = movies.recorded("vesicles", movies.phantom, frames=70)
    shared, few = psnr(together(noisy), truth), len(tried)
    monkeypatch.setattr(trial, "_most_alike", lambda *_: None)
    assert shared > psnr(together(noisy), truth) - 0.05
    assert few < len(tried) - few


@pytest.mark.parametrize("other", ["still", "calcium"])
def test_moving_particles_get_the_passes_beside_what_stays_in_place(monkeypatch, other):
    halves = [movies.recorded(name, movies.phantom, frames=70) for name in ("vesicles", other)]
    noisy, truth = (np.concatenate(pair, axis=2) for pair in zip(*halves, strict=True))
    shared = together(noisy)
    monkeypatch.setattr(trial, "_most_alike", lambda *_: None)
    each = together(noisy)
    for half in (np.s_[..., : movies.SIDE], np.s_[..., movies.SIDE :]):
        assert psnr(shared[half], truth[half]) > psnr(each[half], truth[half]) - 0.1


def test_a_z_stack_is_spared_the_long_groups(rng, monkeypatch):
    noisy, truth = exposed(rng, cell(rng, (28, 64, 64), 1.5), 12)
    with monkeypatch.context() as patch:
        patch.setattr(window, "groups_help_stack", lambda *_: True)
        mixed = psnr(denoise(noisy, axes="ZYX", across="Z"), truth)
    monkeypatch.delattr(window, "estimate_long")
    assert psnr(denoise(noisy, axes="ZYX", across="Z"), truth) > mixed - 0.05


@pytest.mark.parametrize("name", ["still", "calcium", "drift"])
def test_a_time_lapse_that_was_saved_as_a_z_stack_keeps_them(monkeypatch, name):
    noisy, truth = movies.recorded(name, movies.phantom, frames=60)
    chosen = psnr(denoise(noisy, axes="ZYX", across="Z", preset="fast"), truth)
    monkeypatch.setattr(window, "groups_help_stack", lambda *_: False)
    assert chosen > psnr(denoise(noisy, axes="ZYX", across="Z", preset="fast"), truth) + 1
