"""Refresh examples/pictures/ from a finished `./run gallery`. Usage: ./run pictures [EXAMPLE...]"""

import contextlib
import io
import json
import shutil
import sys
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
from PIL import Image

from extensions.examples import CHECKS, EXAMPLES, PICTURES, Example, read_gallery
from extensions.notebooks import data_files, execute, notebook_of

FIGURES = EXAMPLES / "figures"
VERDICTS = EXAMPLES / "results/verdicts.json"


def shrink(source: Path, target: Path, width: int) -> None:
    """Store a picture with at most ``width`` pixels in a row, and with 256 colours."""
    with Image.open(source) as given:
        image = given.convert("RGB")
    image.thumbnail((width, 2 * width), Image.Resampling.LANCZOS)
    image.quantize(256, Image.Quantize.MEDIANCUT).save(target, optimize=True)


def draw_solution(example: Example) -> None:
    """Run an example's notebook, and keep the animation or else the picture that it writes."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for path in data_files(example):
            shutil.copy(path, folder)
        with contextlib.redirect_stdout(io.StringIO()):
            execute(notebook_of(example), folder)
        plt.close("all")
        target = PICTURES / f"{example.name}_solution"
        if animations := sorted(folder.glob("*.gif")):
            shutil.copy(animations[0], target.with_suffix(".gif"))
        elif (folder / "solution.png").is_file():
            shrink(folder / "solution.png", target.with_suffix(".png"), 720)


def main(names: list[str]) -> None:
    examples = {example.name: example for example in read_gallery()}
    if unknown := set(names) - examples.keys():
        sys.exit(f"No example is called {', '.join(unknown)}. There are: {', '.join(examples)}")
    if not VERDICTS.is_file():
        sys.exit("The gallery has not been computed. First run: ./run gallery")
    PICTURES.mkdir(exist_ok=True)
    claims = json.loads(VERDICTS.read_text(encoding="utf-8"))["claims"]
    checks = json.dumps(
        {own["name"]: own["checks"] for own in claims}, indent=1, ensure_ascii=False
    )
    CHECKS.write_text(checks + "\n", encoding="utf-8")
    for name in names or examples:
        print(f"==> {name}", flush=True)
        for figure in examples[name].figures:
            shrink(FIGURES / f"{figure}.png", PICTURES / f"{Path(figure).name}.png", 1100)
        draw_solution(examples[name])


if __name__ == "__main__":
    main(sys.argv[1:])
