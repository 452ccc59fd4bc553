"""Puts measured tables and figures into the pages that quote them."""

import io
import re
from pathlib import Path

from matplotlib.figure import Figure
from PIL import Image

ROOT = Path(__file__).parents[1]


def fill(page: Path, block: str, text: str) -> None:
    """Put `text` between `<!-- block -->` and `<!-- end -->`, if the page has them."""
    between = re.compile(rf"(?<=<!-- {block} -->\n).*?(?=<!-- end -->)", re.DOTALL)
    page.write_text(between.sub(lambda _: f"{text}\n", page.read_text("utf-8"), count=1), "utf-8")


def save(figure: Figure, name: str) -> None:
    """As a PNG of 64 colours, a third of the usual size."""
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=100)
    image = Image.open(buffer).convert("RGB").quantize(64, Image.Quantize.MAXCOVERAGE)
    image.save(ROOT / "docs" / "images" / f"{name}.png", optimize=True)
