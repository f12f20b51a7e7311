import os
import subprocess
import sys
from pathlib import Path

import numpy as np

from napari_wlpgsr import denoise
from tests.naive import rms


def test_generic_code_agrees_and_compiles_for_aarch64(tmp_path, small):
    settings = {
        "NUMBA_CPU_NAME": "generic",
        "NUMBA_CPU_FEATURES": "",
        "NUMBA_CACHE_DIR": str(tmp_path),
    }
    command = [sys.executable, Path(__file__).with_name("other_cpus.py"), tmp_path / "result.npy"]
    done = subprocess.run(
        command, env=os.environ | settings, capture_output=True, text=True, check=False
    )
    assert "compiled for aarch64" in done.stdout, done.stderr
    expected = denoise(small, preset="fast")
    assert rms(np.load(tmp_path / "result.npy") - expected) < 0.02 * rms(small - expected)
