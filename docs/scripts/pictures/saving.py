"""From a figure or a screenshot to a small file."""

import io
from pathlib import Path

from PIL import Image
from playwright.sync_api import Browser
from plotly.graph_objects import Figure

IMAGES = Path(__file__).parents[2] / "images"
_SHARPNESS = 1.5


def save_png(name: str, content: bytes) -> None:
    """With a palette, which takes a third of the bytes."""
    picture = Image.open(io.BytesIO(content)).convert("RGB")
    with_palette = picture.quantize(256, Image.Quantize.MAXCOVERAGE, kmeans=3)
    path = IMAGES / f"{name}.png"
    with_palette.save(path, optimize=True)
    print(f"{path.name}: {path.stat().st_size / 1000:.0f} kB")


def save_figure(browser: Browser, name: str, figure: Figure) -> None:
    with browser.new_context(device_scale_factor=_SHARPNESS) as context:
        page = context.new_page()
        page.set_content(figure.to_html(div_id="figure", config={"staticPlot": True}))
        page.locator("#figure .main-svg").first.wait_for()
        save_png(name, page.locator("#figure").screenshot())
