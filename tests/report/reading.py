"""How a test reads a page."""

import io

import numpy as np
from PIL import Image
from pyproj import Transformer


def seek(page, text):
    page.fill("#search", text)
    page.keyboard.press("Enter")


def centre_on(page, result, table, row):
    """By its coordinates. The panel is then closed, so that only a click can fill it."""
    x, y = table["x"][row], table["y"][row]
    lon, lat = (
        Transformer.from_crs(result.crs, 4326, always_xy=True).transform(x, y) if result.crs else (y, x)
    )
    seek(page, f"{lat:.6f}, {lon:.6f}")
    page.get_by_label("Close").click()


def rows_of(page, selector):
    rows = page.locator(f"{selector} tr").evaluate_all(
        "rows => rows.map(r => [...r.cells].map(c => c.textContent))"
    )
    return {label: cells for label, *cells in rows}


def number(text):
    return float(text.replace(",", "").replace("none", "-inf").replace("∞", "inf"))


def picture(page):
    return np.asarray(Image.open(io.BytesIO(page.locator("#map").screenshot())).convert("RGB"))
