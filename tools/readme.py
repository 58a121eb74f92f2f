"""The README comes from nbs/index.ipynb: `write` it, `check` it, or `run` its example."""

import base64
import json
import re
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
NOTICE = "<!-- Generated from nbs/index.ipynb by `make export`. -->"


def rendered() -> dict[Path, bytes]:
    """The README and its pictures, by path."""
    files, parts = {}, [NOTICE]
    for cell in json.loads((ROOT / "nbs/index.ipynb").read_text(encoding="utf-8"))["cells"]:
        source = "".join(cell["source"])
        if cell["cell_type"] == "markdown":
            parts.append(re.sub(r"\]\((?!https?:|#)", "](nbs/", source))
        elif not source.startswith("#| hide"):
            parts.append(f"```python\n{source}\n```")
            for output in cell["outputs"]:
                data = output.get("data", {})
                if "image/png" in data:
                    picture = Path(f"nbs/images/readme_{len(files) + 1}.png")
                    files[ROOT / picture] = base64.b64decode("".join(data["image/png"]))
                    parts.append(f"![The example's picture]({picture.as_posix()})")
                else:
                    text = "".join(output.get("text") or data["text/plain"])
                    parts.append(f"```text\n{text.rstrip()}\n```")
    return files | {ROOT / "README.md": ("\n\n".join(parts) + "\n").encode()}


def example() -> str:
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    return re.findall(r"```python\n(.*?)```", readme, flags=re.DOTALL)[0]


def main(command: str) -> None:
    if command == "run":
        print("The first run on a machine compiles the kernels.", file=sys.stderr)
        exec(example(), {})
        return
    for path, content in rendered().items():
        if command == "write":
            path.parent.mkdir(exist_ok=True)
            path.write_bytes(content)
        elif not path.exists() or path.read_bytes() != content:
            sys.exit(f"{path.relative_to(ROOT)} does not match nbs/index.ipynb. Run `make export`.")


if __name__ == "__main__":
    main(sys.argv[1])
