"""Draws docs/pictures/: the figures of the concepts, and the tutorial's reports in Chromium."""

import base64
import contextlib
import io
import shutil
import tempfile
from pathlib import Path

import numpy as np
from PIL import Image
from playwright.sync_api import sync_playwright
from scipy.stats import norm

import gpuplan
from gpuplan.formats.projection import WGS84, transformed
from gpuplan.report.drawing import BLUE, FAINT, INK, ORANGE, canvas, png

FOLDER = Path(__file__).resolve().parents[1] / "docs" / "pictures"
SIGNALS = {"A": (-18 + 8j, -88), "B": (28 - 16j, -93), "C": (120 + 8j, -99)}
"""Each transmitter's place from the receiver in km, and its level there in dBW."""
US_A_KM, GUARD_US = 3.336, 246


def save(name: str, image: bytes) -> None:
    """In 256 colours, which keeps the repository small."""
    picture = Image.open(io.BytesIO(image)).convert("RGB")
    picture.quantize(256, Image.Quantize.FASTOCTREE, dither=Image.Dither.NONE).save(
        FOLDER / f"{name}.png", optimize=True
    )


def network() -> bytes:
    with canvas(6.5, 2.1) as drawing:
        axes = drawing.add_subplot(aspect="equal", xlim=(-42, 140), ylim=(-32, 24))
        axes.axis("off")
        for name, (place, _) in SIGNALS.items():
            is_late = name == "C"
            style = {
                "arrowstyle": "-|>",
                "color": ORANGE if is_late else BLUE,
                "shrinkA": 9,
                "shrinkB": 7,
                "lw": 1.8,
            }
            axes.annotate(
                "", (0, 0), (place.real, place.imag), arrowprops=style | {"ls": "--" if is_late else "-"}
            )
            axes.plot(place.real, place.imag, "^", color=INK, markersize=11)
            axes.text(
                place.real,
                place.imag + (6 if place.imag > 0 else -10),
                f"{name}, {abs(place):.0f} km away",
                ha="center",
            )
        axes.plot(0, 0, "o", color=INK)
        axes.text(-3, -8, "receiver", ha="right")
        axes.text(62, 9, "C arrives late, and interferes", ha="center", color="#a8323a")
        axes.text(38, -12, "A and B arrive close together, and add up", color=BLUE)
        return png(drawing)


def window() -> bytes:
    arrivals = {name: (US_A_KM * abs(place), level) for name, (place, level) in SIGNALS.items()}
    opens_us = arrivals["A"][0]
    with canvas(6.5, 2.6) as drawing:
        axes = drawing.add_subplot(
            xlim=(0, 500), ylim=(-112, -80), xlabel="time of arrival, µs", ylabel="level, dBW"
        )
        axes.axvspan(opens_us, opens_us + GUARD_US, color=BLUE, alpha=0.12, linewidth=0)
        axes.text(
            opens_us + GUARD_US / 2,
            -83,
            "A's window: one guard interval",
            ha="center",
            color=BLUE,
        )
        for name, (at_us, level) in arrivals.items():
            role, colour = ("wanted", BLUE) if at_us <= opens_us + GUARD_US else ("interfering", ORANGE)
            axes.vlines(at_us, -112, level, colour, linewidth=4)
            axes.text(at_us + 6, level - 1, f"{name}, {role}")
        return png(drawing)


def probability() -> bytes:
    level_db = np.linspace(-16, 26, 421)
    with canvas(6.5, 2.6) as drawing:
        for axes, median_db in zip(drawing.subplots(1, 2), (2, 10), strict=True):
            density, served = norm.pdf(level_db, median_db, 5.5), norm.cdf(median_db / 5.5)
            for side, colour in ((level_db <= 0, ORANGE), (level_db >= 0, BLUE)):
                axes.fill_between(level_db, density, where=side, color=colour, alpha=0.75, linewidth=0)
            axes.axvline(0, color=INK, linewidth=1)
            verdict = "covered" if served >= 0.95 else "not covered"
            axes.set(yticks=[], ylim=(0, 0.08), xlabel="dB over the threshold", ylabel="locations")
            axes.set_title(
                f"The median is {median_db} dB over.\n{100 * served:.0f} % are served: {verdict}", size=10
            )
        return png(drawing)


def replicas() -> bytes:
    """A sketch, and no record of a search."""
    rungs, random = [np.arange(4)], np.random.default_rng(4)
    for round_number in range(1, 24):
        rungs.append(now := rungs[-1].copy())
        for low in range(round_number % 2, 3, 2):
            pair = np.flatnonzero((now == low) | (now == low + 1))
            now[pair] = now[pair[::-1]] if random.random() < 0.35 else now[pair]
    time = np.repeat(np.arange(24), 2) + np.tile([0.15, 0.85], 24)
    temperature = np.repeat(rungs, 2, axis=0) - time[:, None] / 7
    with canvas(6.5, 2.6) as drawing:
        axes = drawing.add_subplot(xticks=[], yticks=[], xlabel="time", ylabel="temperature")
        axes.plot(
            time, np.delete(temperature, chosen := rungs[-1].argmin(), axis=1), color=FAINT, linewidth=1
        )
        axes.plot(time, temperature[:, chosen], color=BLUE, linewidth=2.5)
        axes.text(24, 2.6, "Hot replicas roam.", ha="right")
        axes.text(0.3, -3.1, "The blue one finds a good plan, and sinks to the cold end.", color=BLUE)
        return png(drawing)


def reports() -> None:
    config = gpuplan.init("power")
    gpuplan.check(config, map="overview.png")
    save("overview", Path("overview.png").read_bytes())
    gpuplan.run(config)
    gpuplan.run(config, {"sweep.rules.kw_cost": [0, 10000, 30000, 100000, 300000], "output": "bill"})
    gpuplan.export("results/power.h5", "power.html")
    gpuplan.export("bill", "bill.html", reports=0)
    result = gpuplan.read_result("results/power.h5")
    gained = [np.argmax(result.points["weight"] * (result.points["covered"] > result.baseline["covered"]))]
    (lon,), (lat,) = transformed(result.points["x"][gained], result.points["y"][gained], result.crs, WGS84)
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=shutil.which("chromium")).new_page(
            viewport={"width": 1228, "height": 1030}
        )
        page.goto(Path("bill.html").resolve().as_uri())
        save("bill", base64.b64decode(page.locator("img").get_attribute("src").partition(",")[2]))
        place = f"{lat:.4f}, {lon:.4f}"
        for name, layer, sought, zooms_out in (
            ("report", "Probability", place, True),
            ("place", "Gained and lost", place, False),
            ("site", "Field strength", "High Fell", False),
        ):
            page.goto(Path("power.html").resolve().as_uri())
            page.get_by_label(layer, exact=True).check()
            page.fill("#search", sought)
            page.keyboard.press("Enter")
            if zooms_out:
                page.get_by_title("Show the whole network").click()
            page.wait_for_timeout(600)
            save(name, page.locator("#explorer").screenshot())


def first_map() -> None:
    text = (FOLDER.parent / "first-map.md").read_text(encoding="utf-8")
    Path("mast.yaml").write_text(text.partition("```yaml\n")[2].partition("```")[0])
    gpuplan.export(gpuplan.coverage("mast.yaml"), "mast.html")
    gpuplan.profile("mast.yaml", to=(place := "48.62, -8.85"), out="path.png")
    save("profile", Path("path.png").read_bytes())
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_page(viewport={"width": 1228, "height": 760})
        page.goto(Path("mast.html").resolve().as_uri())
        page.fill("#search", place)
        page.keyboard.press("Enter")
        page.get_by_title("Show the whole network").click()
        page.wait_for_timeout(600)
        save("map", page.locator("#explorer").screenshot())


if __name__ == "__main__":
    FOLDER.mkdir(exist_ok=True)
    for figure in (network, window, probability, replicas):
        save(figure.__name__, figure())
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        reports()
        first_map()
