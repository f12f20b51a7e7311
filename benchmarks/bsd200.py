"""The paper's last table: 200 photographs of the Berkeley segmentation data set.

The default preset at all four noise levels or, with --paper, the `paper` preset at sigma 30.
"""

import argparse
import warnings

import numpy as np

from napari_wlpgsr import NoiseWarning, PaperSettings, denoise

from .data import DATA, Image, psnr, read, with_noise

# For each sigma: the paper's method, and BM3D and WNNM as the paper reports them.
PUBLISHED = {
    20: (30.14, 29.86, 30.11),
    30: (28.15, 27.93, 28.17),
    40: (26.89, 26.58, 26.88),
    50: (25.97, 25.71, 25.96),
}
_GREY_WEIGHTS = (0.2989, 0.587, 0.114)  # Matlab's rgb2gray


def photographs() -> list[Image]:
    """The test images of BSDS500, as whole grey levels."""
    paths = sorted((DATA / "bsd200").glob("*.jpg"))
    if not paths:
        raise SystemExit(f"{DATA / 'bsd200'} is missing. Set WLPGSR_DATA to the data's folder.")
    return [np.round(read(path) @ _GREY_WEIGHTS) for path in paths]


def mean_psnr(images: list[Image], sigma: int, **options: object) -> float:
    """The mean PSNR of the clipped results, with a new noise field for each image."""
    scores = []
    for seed, clean in enumerate(images):
        result = denoise(with_noise(clean, sigma, seed), workers=1, **options)
        scores.append(psnr(result.clip(0, 255), clean))
    return float(np.mean(scores))


def main() -> None:
    """Print our figures beside the paper's."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--paper", action="store_true")
    images = photographs()
    warnings.simplefilter("ignore", NoiseWarning)
    if parser.parse_args().paper:
        settings = PaperSettings(data_range=255, prefilter="bm3d")
        ours = mean_psnr(images, 30, noise=30, preset=settings)
        print(f"sigma 30, {len(images)} images: {ours:.2f} dB; published {PUBLISHED[30][0]:.2f}")
        return
    print("| sigma | Sigma given | Noise estimated | Paper | BM3D | WNNM |\n" + "|---" * 6 + "|")
    for sigma, published in PUBLISHED.items():
        row = (mean_psnr(images, sigma, noise=sigma), mean_psnr(images, sigma), *published)
        print(f"| {sigma} | " + " | ".join(f"{score:.2f}" for score in row) + " |", flush=True)


if __name__ == "__main__":
    main()
