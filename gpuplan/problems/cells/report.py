"""The views of `cells`: maps of cells and of SINR, the sites' settings, and what an exact method claimed."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.ticker import FuncFormatter

from gpuplan.core.result import Result
from gpuplan.report import colour_scales
from gpuplan.report.drawing import Atlas, canvas, png, sinr_scale, tick
from gpuplan.report.map_layers import Fact, MapLayers, site_labels
from gpuplan.report.stars import colours_of, draw_sites, draw_stars, plain_map
from gpuplan.report.views import Figure, Listing, listing


def figures(result: Result) -> list[Figure]:
    found, plan = result.figures, result.plan
    proven = "" if result.bound is None else f"; proven bound {result.bound:,.7g}"
    channels = len(np.unique(plan["channel"][plan["erp_dbw"] > -np.inf]))
    return [
        Figure("Revenue less cost", f"{result.objective:,.7g}", f"sites cost {found['cost']:,.7g}{proven}"),
        Figure(
            "Served",
            f"{result.coverage_percent:.2f} %",
            f"{found['served']:,} of {len(plan['server']):,} points",
        ),
        Figure(
            "Sites on", f"{found['sites_on']:,}", f"of {len(plan['channel']):,}; channels in use: {channels}"
        ),
    ]


def map_layers(result: Result) -> MapLayers:
    sites, points, plan = result.sites, result.points, result.plan
    on = plan["erp_dbw"] > -np.inf
    channel = np.append(np.where(on, plan["channel"], -1), -1)
    facts = [
        Fact("ERP, dBW", plan["erp_dbw"]),
        Fact("Channel", np.where(on, plan["channel"], np.nan), decimals=0),
        Fact("Points served", sites["served"], decimals=0),
        Fact("Cost", sites["cost"], decimals=0),
        *([Fact("Bandwidth used, MHz", sites["used_mhz"], decimals=2)] if "used_mhz" in sites else []),
    ]
    return MapLayers(
        on,
        facts,
        [Fact("bit/s/Hz", points["bits_per_hz"], decimals=2)] if "bits_per_hz" in points else [],
        _threshold_db(result),
        weight_name="Revenue",
        own_scales={"channel": colour_scales.channels(channel, lambda table: channel[table["server"]])},
    )


def _threshold_db(result: Result) -> float:
    rules = result.config["rules"]
    return float(min((profile["sinr_db"] for profile in rules["profiles"]), default=rules["sir_db"]))


def poster(result: Result) -> bytes:
    return _cells(result, result.instance)


def context(result: Result, sweep: Sequence[Result]) -> dict[str, Any]:
    placed = "x" in result.sites and "x" in result.points
    return {
        "cells": placed and _cells(result),
        "sinr": "x" in result.points and _sinr(result),
        "settings": _settings(result),
        "profiles": "bits_per_hz" in result.points and _profiles(result),
    }


def _settings(result: Result) -> Listing:
    sites, plan = result.sites, result.plan
    columns = {
        "site": sites["id"],
        "ERP, dBW": plan["erp_dbw"],
        "channel": plan["channel"],
        "points": sites["served"],
    }
    columns |= {"bandwidth used, MHz": sites["used_mhz"].round(3)} if "used_mhz" in sites else {}
    return listing(columns, np.flatnonzero(plan["erp_dbw"] > -np.inf))


def _profiles(result: Result) -> Listing:
    served = result.points["covered"]
    bits, which, count = np.unique(
        result.points["bits_per_hz"][served], return_inverse=True, return_counts=True
    )
    columns = {
        "bit/s/Hz": bits,
        "points": count,
        "revenue": np.bincount(which, result.points["weight"][served]),
    }
    return listing(columns, np.arange(len(bits)))


def _cells(result: Result, title: str = "") -> bytes:
    sites, plan, on = result.sites, result.plan, result.plan["erp_dbw"] > -np.inf
    labels = [
        f"{name[:20]}: {erp_dbw:.3g} dBW"
        + (f", channel {channel}" if result.config["rules"]["channels"] > 1 else "")
        for name, erp_dbw, channel in zip(site_labels(sites), plan["erp_dbw"], plan["channel"], strict=True)
    ]
    with plain_map(title, sites, result.points) as (drawing, axes):
        draw_stars(axes, sites, result.points, colours_of(sites, on))
        draw_sites(axes, sites, on, labels, "site on")
        drawing.legend(loc="outside lower center", ncols=4, frameon=False)
        return png(drawing)


def _sinr(result: Result) -> bytes:
    atlas, threshold_db = Atlas(result.sites, result.points), _threshold_db(result)
    width, height = atlas.size(7, 6)
    with canvas(width + 1, height) as drawing:
        axes = drawing.add_subplot()
        image = atlas.draw_points(axes, result.points["sinr_db"].clip(-200, 200), *sinr_scale(threshold_db))
        atlas.draw_sites(axes, result.plan["erp_dbw"] > -np.inf)
        drawing.colorbar(image, shrink=0.8, label="SINR, dB", format=FuncFormatter(tick)).outline.set_visible(
            False
        )
        return png(drawing)
