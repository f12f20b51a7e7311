import os
import subprocess
import sys
from pathlib import Path

import pytest


@pytest.mark.parametrize(("cpu", "lanes"), [({}, 0), ({"NUMBA_CPU_NAME": "generic"}, 8)])
def test_no_load_or_store_leaves_its_buffer(tmp_path, cpu, lanes):
    environment = {**os.environ, **cpu, "NUMBA_BOUNDSCHECK": "1", "NUMBA_CACHE_DIR": str(tmp_path)}
    command = [sys.executable, Path(__file__).with_name("bounds_checked.py"), str(lanes)]
    done = subprocess.run(command, env=environment, capture_output=True, text=True, check=False)
    assert done.stdout.strip() == "all within bounds", done.stderr
