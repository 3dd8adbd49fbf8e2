"""The test of the processor, against the features that the compiler takes each level to have."""

import os
import platform
import shlex
import subprocess
from pathlib import Path

import pytest

pytestmark = pytest.mark.skipif(platform.machine() != "x86_64", reason="only x86-64 has levels")

COMPILER = shlex.split(os.environ.get("CC", "cc"))
# The compiler's macro for each feature, and the feature's word and bit in CPUID, from Intel's manual.
FEATURES = {
    **{"SSE3": (0, 0), "SSSE3": (0, 9), "FMA": (0, 12), "SSE4_1": (0, 19), "SSE4_2": (0, 20), "MOVBE": (0, 22)},
    **{"POPCNT": (0, 23), "XSAVE": (0, 26), "AVX": (0, 28), "F16C": (0, 29), "BMI": (1, 3), "AVX2": (1, 5)},
    **{"BMI2": (1, 8), "AVX512F": (1, 16), "AVX512DQ": (1, 17), "AVX512CD": (1, 28), "AVX512BW": (1, 30)},
    **{"AVX512VL": (1, 31), "LAHF_SAHF": (2, 0), "LZCNT": (2, 5)},
}


def macros(level):
    command = [*COMPILER, f"-march=x86-64-{level}", "-dM", "-E", "-x", "c", os.devnull]
    return subprocess.run(command, capture_output=True, text=True, check=True).stdout.split()


def test_a_level_needs_every_feature_that_its_flags_allow(tmp_path):
    v3, v4 = macros("v3"), macros("v4")
    lacking = [[f"~(1u << {bit})" if i == word else "~0u" for i in range(3)] for word, bit in FEATURES.values()]
    calls = "".join(f'printf("%d ", dcx_level_of({", ".join(words)}));' for words in [["~0u"] * 3, *lacking])
    source, program = tmp_path / "levels.c", tmp_path / "levels"
    source.write_text(f'#include <stdio.h>\n#include "kernels/levels.h"\nint main(void) {{ {calls} }}')
    include = Path(__file__).parents[2] / "src"
    subprocess.run([*COMPILER, "-DDCX_X86_LEVELS", "-I", include, source, "-o", program], check=True)
    found = subprocess.run([program], capture_output=True, text=True, check=True).stdout.split()
    assert all(f"__{name}__" in v4 for name in FEATURES)
    assert found == ["2"] + ["0" if f"__{name}__" in v3 else "1" for name in FEATURES]
