"""Run by test_other_cpus.py with numba held to generic instructions.

It saves a result, and hands the same kernels to LLVM's AArch64 back end. That shows that they use
nothing that only x86 has; it does not run them on ARM.
"""

import re
import sys

import llvmlite.binding as llvm
import numpy as np

from napari_wlpgsr import denoise
from napari_wlpgsr.compute import smoothing, vector
from napari_wlpgsr.gsr.kernels import groups, matching
from napari_wlpgsr.sample import fluorescence_phantom

assert vector.LANES == 8
# With one worker no child process compiles. numba cannot show code that it loads from the cache.
image = fluorescence_phantom().noisy[20:160, 20:170]
np.save(sys.argv[1], denoise(image, preset="fast", workers=1))

llvm.initialize_all_targets()
llvm.initialize_all_asmprinters()
machine = llvm.Target.from_triple("arm64-apple-macosx").create_target_machine(cpu="apple-m1")
for kernel in (groups.shrink_groups, matching.match_patches, smoothing.filter_plane):
    code = kernel.inspect_llvm(kernel.signatures[0])
    # Compiling for x86 has rewritten numba's own reference counting in place.
    code = code.replace("llvm.x86.atomic.sub.cc.i64", "release").replace(" immarg)", ")")
    assert "llvm.x86" not in code
    module = llvm.parse_assembly(re.sub(r"^target .*", "", code, flags=re.MULTILINE))
    module.triple, module.data_layout = machine.triple, str(machine.target_data)
    assert re.search(r"fmla\.4s|fmla\s+v\d+\.4s", machine.emit_assembly(module))
print("compiled for aarch64")
