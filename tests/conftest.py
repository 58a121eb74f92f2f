import os
from pathlib import Path

import pytest


@pytest.fixture
def public_data():
    folder = os.environ.get("MULTIBODY_PL_DATA")
    if not folder:
        pytest.skip("MULTIBODY_PL_DATA does not name the folder of public data")
    return Path(folder)
