"""Draws the figures of docs/gallery.md: `python -m tools.gallery [NAME ...]`.

The page is the source of its plots. Its `py` blocks run in order, and each one's figure is saved
as the image that follows it. Names choose models, and `plots` chooses all the plots.
"""

import io
import re
import runpy
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

import matplotlib
import numpy as np
from matplotlib import pyplot
from matplotlib.figure import Figure
from PIL import Image

import jaxneuro as jn
from jaxneuro.models.catalog import CATALOG

PAGE = Path(__file__).parent.parent / "docs" / "gallery.md"
IMAGES = PAGE.parent / "images" / "gallery"

DURATIONS = {
    "adex": 150,
    "adler": 30,
    "bursting-morris-lecar": 900,
    "fitzhugh-nagumo": 150,
    "half-centre": 500,
    "hodgkin-huxley": 60,
    "izhikevich": 200,
    "kuramoto": 30,
    "langevin-bursting-morris-lecar": 900,
    "langevin-morris-lecar": 500,
    "lif": 4.5,
    "middleton-cell": 120,
    "morris-lecar": 350,
    "noisy-morris-lecar": 500,
    "noisy-stuart-landau": 25,
    "phase-oscillator": 25,
    "plastic-pair": 500,
    "potassium-lif": 8,
    "qif": 11,
    "stuart-landau": 25,
    "theta": 25,
    "van-der-pol": 25,
    "wang-buzsaki": 70,
    "wilson": 150,
    "zirkle-cell": 500,
}
"""How long each model runs, to show a few cycles."""
_SAMPLES = 5000


class Block(NamedTuple):
    """Code on the page, and the file of the image that follows it, or ''."""

    code: str
    image: str


def blocks() -> list[Block]:
    pattern = r"(?ms)^```py\n(.*?)^```\n(?:\n!\[[^\]]*\]\(images/gallery/([\w.-]+)\))?"
    return [Block(*found) for found in re.findall(pattern, PAGE.read_text(encoding="utf-8"))]


def save(figure: Figure, name: str, dpi: int) -> None:
    """With a palette, which makes the file a third as large."""
    drawn = io.BytesIO()
    figure.savefig(drawn, format="png", dpi=dpi)
    pyplot.close(figure)
    image = Image.open(drawn).convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE)
    image.save(IMAGES / name, optimize=True)


def draw_model(name: str) -> None:
    model, duration = CATALOG[name](), DURATIONS[name]
    shown = "coherence" if name == "kuramoto" else model.variables[0]
    step = getattr(model, "run_defaults", {}).get("dt", 0.1 if name == "plastic-pair" else None)
    every = step or duration / _SAMPLES
    data = jn.simulate(
        model, duration, dt=step, save_every=every, record=jn.records.Trace(shown)
    ).to_xarray()
    if shown == "theta":
        data[shown] = data[shown].copy(data=(data[shown].values + np.pi) % (2 * np.pi) - np.pi)
    with matplotlib.rc_context({"font.size": 8, "axes.spines.top": False}):
        figure, ax = pyplot.subplots(figsize=(3, 1.3), layout="constrained")
        jn.plot.traces(data, shown, ax=ax)
        ax.spines["right"].set_visible(False)
        if legend := ax.get_legend():
            legend.remove()
        save(figure, f"{name}.png", dpi=120)


def draw_plots() -> None:
    known: dict[str, object] = {}
    with tempfile.TemporaryDirectory() as folder:
        for number, block in enumerate(blocks()):
            script = Path(folder, f"block_{number}.py")
            script.write_text(block.code, encoding="utf-8")
            known = runpy.run_path(str(script), known)
            if block.image:
                save(pyplot.gcf(), block.image, dpi=100)
                print(block.image, flush=True)


def main(names: list[str]) -> None:
    matplotlib.use("Agg")
    IMAGES.mkdir(parents=True, exist_ok=True)
    for name in names or [*CATALOG, "plots"]:
        if name == "plots":
            draw_plots()
        else:
            draw_model(name)
            print(f"{name}.png", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
