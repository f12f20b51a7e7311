"""Detector defects: what they cost after repair, what is spared, and the cost of looking.

With no arguments, every table.
"""

import argparse
import time
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import ndimage

from napari_wlpgsr import Camera, NoiseWarning, denoise, estimate_noise
from napari_wlpgsr.io.source import Source
from napari_wlpgsr.options import Options
from napari_wlpgsr.pipeline.arrays import open_array
from napari_wlpgsr.pipeline.estimation import draw_sample

from . import faults
from .data import DATA, Image, pairs, psnr, read
from .quality import heading, line

PHOTONS = (4, 16, 200)
FAULTS: dict[str, tuple[faults.Fault, tuple[float, ...]]] = {
    "Row offsets": (faults.rows, (0.1, 0.2, 0.4, 1)),
    "Column offsets": (faults.columns, (0.1, 0.3, 1)),
    "Pickup": (faults.pickup, (0.1, 0.3, 1, 3)),
    "Hot pixels": (faults.hot, (4, 8, 16, 100)),
    "Dead pixels": (faults.dead, (0, 5)),
    "Flickering pixels": (faults.flickering, (4, 10)),
    "Spikes": (faults.spikes, (6, 20)),
}
BLURS = (0.7, 1, 1.2, 1.4, 1.7, 2, 2.5, 3, 3.5, 4, 5)


def specimens() -> list[Image]:
    """Three real micrographs with little noise, 256 pixels a side."""
    names = ("w2s/061_0_truth.tif", "fmd/Confocal_BPAE_R_truth.png", "w2s/009_2_truth.tif")
    return [read(DATA / "pairs" / name)[128:384, 128:384] * 1.0 for name in names]


def losses(options: dict[str, Any]) -> None:
    """Each fault against the same noisy image without it."""
    exposures = [faults.exposed(faults.lit(each, n)) for n in PHOTONS for each in specimens()]
    plain = [psnr(denoise(seen.plain, **options), seen.truth) for seen in exposures]
    title = (
        "dB against the same image without the fault: the mean of three specimens, and the worst"
    )
    heading(title, "Fault", "Strength", *(f"Up to {n} photons" for n in PHOTONS))
    for name, (fault, strengths) in FAULTS.items():
        for number, strength in enumerate(strengths):
            rng = np.random.default_rng(number)
            scores = [psnr(denoise(fault(s, strength, rng), **options), s.truth) for s in exposures]
            changes = np.subtract(scores, plain).reshape(len(PHOTONS), -1)
            line(name, strength, *(f"{each.mean():+.2f}, {each.min():+.2f}" for each in changes))


def recordings(options: dict[str, Any]) -> None:
    """The same in a drifting recording, with each plane alone and with all together."""
    specimen = faults.lit(specimens()[0], 16)
    seen = faults.exposed(np.stack([specimen[:128, t // 8 : t // 8 + 192] for t in range(48)]))
    ways = [options | {"across": across} for across in (None, "T")]
    plain = [psnr(denoise(seen.plain, **way), seen.truth) for way in ways]
    heading("In a recording of 48 frames: dB", "Fault", "Strength", "Alone", "Together", "Named")
    chosen = zip(FAULTS.items(), (0.4, 0.3, 1, 4, 0, 4, 20), strict=True)
    for (name, (fault, _)), strength in chosen:
        image = fault(seen, strength, np.random.default_rng(0))
        models = estimate_noise(image)
        scores = [psnr(denoise(image, noise=models, **way), seen.truth) for way in ways]
        changes = (f"{each:+.2f}" for each in np.subtract(scores, plain))
        line(name, strength, *changes, models[0].defects.summary())


def spared(options: dict[str, Any]) -> None:
    """The amplitude that the repair leaves of what looks like a defect, and that denoising does."""
    beside = {"row offsets": (faults.rows, 0.4), "pickup": (faults.pickup, 1)}
    beside |= {"hot pixels": (faults.hot, 16)}
    kept: dict[str, list[list[float]]] = {}
    for photons in PHOTONS[1:]:
        specimen, rng = faults.lit(specimens()[0], photons), np.random.default_rng(0)
        for name, (background, feature) in faults.look_alikes(specimen, rng).items():
            seen = faults.exposed(background + feature)
            images = [f(seen._replace(truth=background), n, rng) for f, n in beside.values()]
            changes = [faults.repaired(image) - seen.plain for image in [seen.plain, *images]]
            changes.append(denoise(seen.plain, **options) - seen.plain)
            shares = [1 + (each * feature).sum() / np.square(feature).sum() for each in changes]
            kept.setdefault(name, []).append(shares)
    columns = ("Repaired", *(f"Repaired, with {name}" for name in beside), "Denoised")
    heading("Amplitude kept, at 16 and at 200 photons", "In the light", *columns)
    for name, shares in kept.items():
        line(name, *(f"{dim:.0%}, {bright:.0%}" for dim, bright in zip(*shares, strict=True)))


def real_images() -> Iterator[tuple[str, Any, str]]:
    """The name, pixels and axes of every real image."""
    for pair in pairs():
        yield f"{pair.row['set']}/{pair.row['name']}", pair.noisy, "YX"
    for folder in ("files", "volumes", "series"):
        for path in sorted((DATA / folder).iterdir()):
            if path.suffix != ".csv":
                with Source(path) as source:
                    for scene in source.scenes:
                        yield f"{folder}/{path.name}", scene.data, scene.axes


def named(_: dict[str, Any]) -> None:
    """What is named in real images, none of which was chosen for its defects."""
    heading("Defects named in real images", "Image", "Channel", "Repaired", "Left alone")
    channels = []
    for name, image, axes in real_images():
        for number, model in enumerate(estimate_noise(image, axes=axes)):
            channels.append(bool(model.defects))
            if model.defects or model.defects.left:
                line(name, number, model.defects.summary(), "; ".join(model.defects.left))
    print(f"\nNothing is repaired in {channels.count(False)} of {len(channels)} channels.")


def cameras(options: dict[str, Any]) -> None:
    """Real sCMOS frames, against a low-noise twin that is fitted linearly to each."""
    camera = Camera.from_maps(*read(DATA / "cameras" / "miro_scmos_maps.tif"))
    ways = {"Defects kept": {"defects": "keep"}, "Blind": {}, "Calibrated": {"camera": camera}}
    heading("Real sCMOS frames, from dim to bright: dB over the best blur", "Frame", *ways)
    table = []
    for name in ("nuclei", "actin"):
        twin = read(DATA / "cameras" / f"miro_{name}_gt.tif") * 1.0
        for number, frame in enumerate(read(DATA / "cameras" / f"miro_{name}_raw.tif")):
            truth = np.polyval(np.polyfit(twin.ravel(), frame.ravel(), 1), twin)
            blur = max(psnr(ndimage.gaussian_filter(frame * 1.0, s), truth) for s in BLURS)
            results = (denoise(frame, **options, **way) for way in ways.values())
            table.append([psnr(result, truth) - blur for result in results])
            line(f"{name} {number + 1}", *(f"{each:+.2f}" for each in table[-1]))
    line("Mean", *(f"{each:+.2f}" for each in np.mean(table, axis=0)))


def cost(options: dict[str, Any]) -> None:
    """CPU time on one thread, where no defect is found."""
    frames = [pair.noisy for pair in pairs("tune") if pair.row["set"] in ("fmd", "w2s")]
    movie = read(DATA / "series" / "twophoton_bruker_raw_a.tif")
    heading("The cost of looking, in CPU ms", "Images", "Search", "Whole run", "Share")
    for name, images, across in (("Frames of 512 x 512", frames, None), ("A movie", [movie], "T")):
        denoise(images[0], across=across, **options)
        times = np.zeros(2)
        for image in images:
            start = time.process_time()
            draw_sample(*open_array(image, None), Options())  # Its windows are not read yet.
            middle = time.process_time()
            denoise(image, across=across, **options)
            times += middle - start, time.process_time() - middle
        search, whole = 1000 * times / len(images)
        line(name, f"{search:.0f}", f"{whole:.0f}", f"{search / whole:.1%}")


def main() -> None:
    """Print the chosen tables."""
    tables = {each.__name__: each for each in (losses, recordings, spared, named, cameras, cost)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tables", nargs="*", help=", ".join(tables))
    parser.add_argument("--preset", default="balanced")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", NoiseWarning)
    for name in arguments.tables or tables:
        tables[name]({"preset": arguments.preset, "workers": 1})


if __name__ == "__main__":
    main()
