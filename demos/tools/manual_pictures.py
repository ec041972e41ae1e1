"""Draw each picture of the README and the manual by its page's own code: `make pictures`."""

import contextlib
import re
import sys
import tempfile
from pathlib import Path

from matplotlib import pyplot
from notebooks import small_png
from PIL import Image

ROOT = Path(__file__).resolve().parents[2]


def draw(page):
    """Run a page's code until it has saved a picture under the page's name, and keep that."""
    picture, text = f"{page.stem}.png", page.read_text("utf-8")
    if f"images/{picture})" not in text:
        return
    variables = {"__name__": "__main__"}
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for block in re.findall("^```python\n(.*?)^```", text, re.S | re.M):
            exec(block, variables)
            if Path(picture).exists():
                break
        (ROOT / "docs" / "images" / picture).write_bytes(small_png(Image.open(picture)))
    print("Drew", picture, flush=True)
    pyplot.close("all")


if __name__ == "__main__":
    pyplot.switch_backend("Agg")
    for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]:
        if page.stem in (sys.argv[1:] or [page.stem]):
            draw(page)
