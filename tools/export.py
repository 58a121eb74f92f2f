"""Regenerate the package from the notebooks or, with --check, fail if that would change it."""

import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
PACKAGE = "multibody_pl"


def modules(root: Path) -> dict[Path, bytes]:
    return {path.relative_to(root): path.read_bytes() for path in (root / PACKAGE).rglob("*.py")}


def exported() -> dict[Path, bytes]:
    """What nbdev makes of the notebooks in an empty folder, where no stale module can linger."""
    with tempfile.TemporaryDirectory() as folder:
        shutil.copytree(ROOT / "nbs", Path(folder) / "nbs")
        shutil.copy(ROOT / "pyproject.toml", folder)
        subprocess.run([Path(sys.executable).with_name("nbdev-export")], cwd=folder, check=True)
        return modules(Path(folder))


def main() -> None:
    old, new = modules(ROOT), exported()
    changed = sorted(path for path in old | new if old.get(path) != new.get(path))
    if changed and "--check" in sys.argv:
        names = ", ".join(map(str, changed))
        sys.exit(f"These modules do not match the notebooks: {names}. Run `make export`.")
    for path in changed:
        if path in new:
            (ROOT / path).parent.mkdir(parents=True, exist_ok=True)
            (ROOT / path).write_bytes(new[path])
        else:
            (ROOT / path).unlink()
    # Numba does not notice when a function that a cached kernel calls changes in another module.
    if any(b"@compiled" in new.get(path, b"") for path in changed):
        for index in (ROOT / PACKAGE).rglob("*.nb[ic]"):
            index.unlink()


if __name__ == "__main__":
    main()
