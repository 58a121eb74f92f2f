import json
import re
import runpy
from pathlib import Path

import pytest

TOOLS = Path(__file__).parents[1] / "tools"


@pytest.mark.parametrize(
    ("line", "allowed"),
    [
        ("from ..hamiltonians._model import Model", True),
        ("from ._fourier import fourier_modes", True),
        ("from ..inference._fit import Fit", False),
        ("def late():\n    import package.metrics", False),
        ("from .. import infer", False),
    ],
)
def test_the_layer_check_sees_every_kind_of_import(tmp_path, line, allowed):
    (tmp_path / "package/data").mkdir(parents=True)
    (tmp_path / "package/data/_samples.py").write_text(line)
    violations = runpy.run_path(str(TOOLS / "check_layers.py"))["violations"]
    assert (not list(violations(tmp_path / "package"))) == allowed


def test_stored_outputs_are_small_and_free_of_local_paths():
    for path in (Path(__file__).parents[1] / "nbs").glob("**/*.ipynb"):
        cells = json.loads(path.read_text(encoding="utf-8"))["cells"]
        outputs = [output for cell in cells for output in cell.get("outputs", [])]
        assert path.stat().st_size < 500_000, path
        for output in outputs:
            assert output["output_type"] != "error", path
            text = "".join(output.get("text") or output["data"].get("text/plain", ""))
            assert not re.search(r"/(tmp|home|root|work|Users)/", text), path
