from pathlib import Path

import numpy as np
import tifffile

QUICK = {"preset": "fast", "noise": 5}
SAMPLES = Path(__file__).parents[1] / "samples"
CHUNKS = Path(".out.ome.zarr.partial/out.ome.zarr/0/c")


def images(*names):
    for number, name in enumerate(names):
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        tifffile.imwrite(name, np.random.default_rng(number).integers(0, 20, (16, 20), np.uint8))


def tree(folder):
    return sorted(p.relative_to(folder).as_posix() for p in Path(folder).rglob("*") if p.is_file())


def stop_after(share):
    def progress(done, total):
        if done > share * total:
            raise KeyboardInterrupt

    return progress
