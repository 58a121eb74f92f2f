import os
import shutil
from pathlib import Path

import pytest
from hypothesis import settings

# The CUDA tests use a real GPU where there is one. Numba reads this when it is first imported.
if not shutil.which("nvidia-smi"):
    os.environ.setdefault("NUMBA_ENABLE_CUDASIM", "1")
os.environ.setdefault("MPLBACKEND", "Agg")

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture
def public_data():
    folder = os.environ.get("MULTIBODY_PL_DATA")
    if not folder:
        pytest.skip("MULTIBODY_PL_DATA does not name the folder of public data")
    return Path(folder)
