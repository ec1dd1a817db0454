"""The FFT works on 8 columns at once, or 16 with AVX-512. Any host can run the other width too."""

import os
import subprocess
import sys

from retrigger.imaging._fft.lanes import WIDTH

WITH_OTHER_WIDTH = """
import sys
from unittest.mock import patch

import numba

width = int(sys.argv[1])
with patch.object(numba.config, "CPU_FEATURES", "+avx512f" if width == 16 else ""):
    from retrigger.imaging._fft import lanes
assert lanes.WIDTH == width

from retrigger.instrument.builtin import eclairs
from retrigger.instrument.camera import camera_of
from tests.imaging import test_deconvolution as tests

for camera in (camera_of(eclairs()), tests.odd_camera(17, 33, (9, 20))):
    tests.test_each_sky_pixel_is_the_balanced_sum(camera)
"""


def test_the_other_width_gives_the_balanced_sum_too(tmp_path, request):
    command = [sys.executable, "-c", WITH_OTHER_WIDTH, "8" if WIDTH == 16 else "16"]
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    done = subprocess.run(
        command, cwd=request.config.rootpath, env=environment, capture_output=True, check=False
    )
    assert done.returncode == 0, done.stderr.decode()
