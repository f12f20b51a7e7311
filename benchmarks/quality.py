"""Quality and faithfulness with no settings but the preset. With no arguments, everything."""

import argparse
import itertools
import warnings
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import skimage
from scipy import ndimage
from skimage.metrics import structural_similarity

from napari_wlpgsr import NoiseModel, NoiseWarning, denoise, estimate_noise
from napari_wlpgsr.methods.tuned.schedules import TUNED
from napari_wlpgsr.sample import fluorescence_phantom

from . import phantoms
from .data import Image, Pair, pairs, photograph, psnr, set12, with_noise

TEXTURED = (
    *("grass", "gravel", "brick", "camera", "astronaut", "coffee", "chelsea", "rocket"),
    *("coins", "page", "text", "moon", "immunohistochemistry"),
)


def heading(title: str, *columns: str) -> None:
    """Start a Markdown table."""
    print(f"\n{title}\n\n| {' | '.join(columns)} |\n{'|---' * len(columns)}|")


def line(*cells: object) -> None:
    """One row of a Markdown table."""
    print(f"| {' | '.join(map(str, cells))} |", flush=True)


def on_all(images: list[Image], preset: str) -> list[Image]:
    """Denoise each image by itself, several at a time."""
    with ThreadPoolExecutor(2) as pool:
        return list(pool.map(partial(denoise, preset=preset), images))


def scores(pair: Pair, result: Image) -> tuple[float, float, float, float]:
    """PSNR, SSIM, PSNR over the best blur's, and the change of mean intensity in per cent."""
    decibels = psnr(result, pair.truth, pair.peak)
    ssim = structural_similarity(
        result.astype(np.float64),
        pair.truth,
        data_range=pair.peak,
        gaussian_weights=True,
        use_sample_covariance=False,
    )
    drift = 100 * abs(result.mean(dtype=np.float64) / pair.noisy.mean(dtype=np.float64) - 1)
    return decibels, ssim, decibels - float(pair.row["blur_psnr"]), drift


def refitted(pair: Pair, result: Image) -> tuple[float, float]:
    """A frame's brightness over its truth's, and dB over the best blur if the truth has it too."""
    noisy = pair.noisy * 1.0
    fit = np.polyfit(*(ndimage.gaussian_filter(each, 2).ravel() for each in (pair.truth, noisy)), 1)
    truth = np.polyval(fit, pair.truth)
    blur = max(psnr(ndimage.gaussian_filter(noisy, s), truth) for s in np.arange(0.5, 4, 0.1))
    return fit[0], psnr(result, truth) - blur


def micrographs(presets: list[str], split: str | None) -> None:
    """Real pairs."""
    chosen = pairs(split)
    sets = np.array([pair.row["set"] for pair in chosen])
    held_out = np.array([pair.row["split"] == "test" for pair in chosen])
    for preset in presets:
        results = on_all([pair.noisy for pair in chosen], preset)
        table = np.array([scores(*each) for each in zip(chosen, results, strict=True)])
        columns = (
            "PSNR",
            "Test rows only",
            "SSIM",
            "Over best blur",
            "Least over blur",
            "Most change of mean",
        )
        heading(f"Real micrographs, {preset}", "Set", *columns)
        for name in dict.fromkeys(sets):
            rows, tested = table[sets == name], table[(sets == name) & held_out, 0]
            decibels, ssim, margin, _ = rows.mean(axis=0)
            test = f"{tested.mean():.2f}" if tested.size else ""
            worst = f"{rows[:, 2].min():+.2f}", f"{rows[:, 3].max():.3f}%"
            line(
                f"{name} ({len(rows)})",
                f"{decibels:.2f}",
                test,
                f"{ssim:.3f}",
                f"{margin:+.2f}",
                *worst,
            )
        for pair, result, row in zip(chosen, results, table, strict=True):
            if row[2] < -0.05:
                print(f"Under the best blur: {pair.row['name']}, {row[2]:+.2f} dB.", end=" ")
                print(
                    "Brightness {:.2f}; with that in the truth, {:+.2f}.".format(
                        *refitted(pair, result)
                    )
                )


def nearly_clean(presets: list[str], split: str | None) -> None:
    """Textured images with sigma 3 added: the change in PSNR, which must not be a real loss."""
    clean = {name: photograph(name) for name in TEXTURED}
    if split != "tune":
        clean |= {f"Set12 {number + 1:02}": image for number, image in enumerate(set12())}
    noisy = [with_noise(image, 3, seed) for seed, image in enumerate(clean.values())]
    heading(
        f"Nearly clean images ({len(clean)}): dB over the input", "Preset", "Mean", "Worst three"
    )
    for preset in presets:
        triples = zip(on_all(noisy, preset), noisy, clean.values(), strict=True)
        gains = [psnr(after, truth) - psnr(before, truth) for after, before, truth in triples]
        worst = sorted(zip(gains, clean, strict=True))[:3]
        line(
            preset,
            f"{np.mean(gains):+.2f}",
            ", ".join(f"{gain:+.2f} ({name})" for gain, name in worst),
        )


def faint(presets: list[str], _: str | None) -> None:
    """Spots and filaments on a background of 20 photons, as the mean of four noise draws."""
    made = {f"Spots of {peak}": partial(phantoms.spots, peak) for peak in (10, 20, 40)}
    made["Spots of 20, 12 pixels apart"] = partial(phantoms.spots, 20, 12)
    made["Spots of 30, sigma 1"] = partial(phantoms.spots, 30, sigma=1.0)
    made["Spots of 10, sigma 2.5"] = partial(phantoms.spots, 10, sigma=2.5)
    made |= {f"Filaments of {peak}": partial(phantoms.filaments, peak) for peak in (5, 10, 20)}
    heading(
        "Faint structures: flux kept, peak kept, most false spots in 512 x 512", "Photons", *presets
    )
    for name, make in made.items():
        truths = [make(seed=seed) for seed in range(4)]
        noisy = [
            np.random.default_rng(seed).poisson(each.truth) for seed, each in enumerate(truths)
        ]
        cells = []
        for preset in presets:
            kept = np.array(list(map(phantoms.kept, truths, on_all(noisy, preset))))
            cells.append(
                f"{kept[:, 0].mean():.0%}, {kept[:, 1].mean():.0%}, {kept[:, 2].max():.0f}"
            )
        line(name, *cells)


def cameras(*_: object) -> None:
    """The worst error of `sigma_at`, from a simulated image's darkest level to its brightest."""
    phantom = fluorescence_phantom().truth
    scenes = {"Phantom": phantom, "Cell": photograph("cell"), "Astronaut": photograph("astronaut")}
    ranges = ((2, 50), (5, 300), (20, 2000))
    heading(
        "Simulated cameras: worst error of sigma_at (above the darkest 1% of pixels)",
        "Gain",
        *scenes,
    )
    rng = np.random.default_rng(0)
    for gain in (0.5, 2, 10, 50):
        worst = {name: np.zeros(2) for name in scenes}
        for name, (dark, bright), read in itertools.product(scenes, ranges, (0.7, 2.0)):
            photons = np.interp(
                scenes[name], (scenes[name].min(), scenes[name].max()), (dark, bright)
            )
            electrons = rng.poisson(photons) + rng.normal(0, read, photons.shape)
            (model,) = estimate_noise(np.rint(100 + gain * electrons))
            # Rounding to whole counts adds a twelfth to the variance.
            true = NoiseModel.poisson_gaussian(gain, 100, np.hypot(gain * read, 12**-0.5))
            for k, least in enumerate((dark, np.quantile(photons, 0.01))):
                levels = 100 + gain * np.geomspace(least, bright, 50)
                error = np.abs(model.sigma_at(levels) / true.sigma_at(levels) - 1).max()
                worst[name][k] = max(worst[name][k], error)
        line(gain, *(f"{whole:.1%} ({most:.1%})" for whole, most in worst.values()))


def low_counts(presets: list[str], _: str | None) -> None:
    """The bias of each step of a staircase of photon counts, against that step's own mean count."""
    steps = (0.5, 1, 2, 5, 20)
    noisy = np.random.default_rng(0).poisson(np.tile(np.repeat(steps, 100), (512, 1)))
    heading("Photon counts: bias", "Preset", *(f"{step} photons" for step in steps))
    for preset in presets:
        after, before = (
            each.reshape(512, -1, 100)[..., 10:-10]
            for each in (denoise(noisy, preset=preset), noisy)
        )
        line(
            preset,
            *(f"{bias:+.1%}" for bias in after.mean(axis=(0, 2)) / before.mean(axis=(0, 2)) - 1),
        )


def colour(presets: list[str], _: str | None) -> None:
    """RGB with sigma 25 added: the gain over denoising channel by channel."""
    names = ("astronaut", "coffee", "chelsea", "immunohistochemistry")
    heading("Colour: dB over channel by channel", "Preset", *names)
    for preset in presets:
        gains = []
        for seed, name in enumerate(names):
            clean = getattr(skimage.data, name)()
            noisy = with_noise(clean, 25, seed)
            joint, apart = (
                psnr(denoise(noisy, axes=axes, preset=preset), clean) for axes in ("YXS", "YXC")
            )
            gains.append(f"{joint - apart:+.2f}")
        line(preset, *gains)


def main() -> None:
    """Run the command."""
    parts = {
        part.__name__: part
        for part in (micrographs, nearly_clean, faint, cameras, low_counts, colour)
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=parts, default=list(parts))
    parser.add_argument("--presets", nargs="+", choices=TUNED, default=list(TUNED))
    parser.add_argument("--split", choices=["tune"], help="see only what tuning may see")
    options = parser.parse_args()
    warnings.simplefilter("ignore", NoiseWarning)
    for name in options.only:
        parts[name](options.presets, options.split)


if __name__ == "__main__":
    main()
