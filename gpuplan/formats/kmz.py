"""Writes KMZ, which Google Earth opens. All places are in degrees."""

import html
import re
import zipfile
from collections.abc import Iterable, Mapping
from pathlib import Path
from xml.etree.ElementTree import Element, SubElement, tostring

from gpuplan.core.instance import Array, Bounds
from gpuplan.formats.drafts import replacing

_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


class Kmz:
    def __init__(self, name: str) -> None:
        self._root = Element("kml", xmlns="http://www.opengis.net/kml/2.2")
        self._document, self._files = _add(self._root, "Document", name=name), dict[str, bytes]()

    def folder(self, name: str, shows_one: bool = False) -> Element:
        folder = _add(self._document, "Folder", name=name)
        if shows_one:
            _add(SubElement(folder, "Style"), "ListStyle", listItemType="radioFolder")
        return folder

    def style(self, name: str, colour: str, icon: bytes | None = None, fill_percent: int = 0) -> None:
        """A balloon shows only the description, since Google Earth would read a name in it as HTML."""
        style = SubElement(self._document, "Style", id=name)
        blue_first = colour[5:] + colour[3:5] + colour[1:3]
        if icon:
            _add(
                _add(style, "IconStyle", color=f"ff{blue_first}", scale="0.7"), "Icon", href=self._held(icon)
            )
        _add(style, "LabelStyle", scale="0.7")
        _add(style, "LineStyle", color=f"ff{blue_first}", width="2")
        _add(style, "PolyStyle", color=f"{255 * fill_percent // 100:02x}{blue_first}")
        _add(style, "BalloonStyle", text="$[description]")

    def overlay(
        self, folder: Element, name: str, image: bytes, bounds: Bounds, legend: bytes, is_shown: bool
    ) -> None:
        visibility = str(int(is_shown))
        both = _add(folder, "Folder", name=name, visibility=visibility)
        ground = _add(both, "GroundOverlay", name=name, visibility=visibility, color="b0ffffff")
        _add(ground, "Icon", href=self._held(image))
        west, south, east, north = (f"{edge:.7f}" for edge in bounds)
        _add(ground, "LatLonBox", north=north, south=south, east=east, west=west)
        screen = _add(both, "ScreenOverlay", name="Legend", visibility=visibility)
        _add(screen, "Icon", href=self._held(legend))
        for tag, share in (("overlayXY", 0), ("screenXY", 0.01)):
            SubElement(screen, tag, x=str(share), y=str(1 - share), xunits="fraction", yunits="fraction")

    def placemark(
        self, folder: Element, name: str, style: str, kind: str, places: Array, facts: Mapping[str, str]
    ) -> None:
        """`kind` is Point, LineString or Polygon, and `places` are [corners, 2]."""
        rows = "".join(
            f"<tr><td>{_as_html(key)}</td><td>{_as_html(text)}</td></tr>" for key, text in facts.items()
        )
        description = f"<b>{_as_html(name)}</b><table>{rows}</table>"
        mark = _add(folder, "Placemark", name=name, Snippet="", description=description, styleUrl=f"#{style}")
        if facts:
            data = SubElement(mark, "ExtendedData")
            for key, text in facts.items():
                SubElement(SubElement(data, "Data", name=key), "value").text = _NOT_IN_XML.sub("", text)
        shape = _add(mark, kind) if kind == "Point" else _add(mark, kind, tessellate="1")
        if kind == "Polygon":
            shape = _add(_add(shape, "outerBoundaryIs"), "LinearRing")
        SubElement(shape, "coordinates").text = _coordinates(places.tolist())

    def write(self, path: Path) -> None:
        with replacing(path) as draft, zipfile.ZipFile(draft, "w", zipfile.ZIP_DEFLATED) as archive:
            archive.writestr("doc.kml", tostring(self._root, "utf-8", xml_declaration=True))
            for name, content in self._files.items():
                archive.writestr(name, content)

    def _held(self, image: bytes) -> str:
        self._files[name := f"files/{len(self._files)}.png"] = image
        return name


def _add(parent: Element, tag: str, /, **texts: str) -> Element:
    """A child, with a child of its own for each text."""
    child = SubElement(parent, tag)
    for inner, text in texts.items():
        SubElement(child, inner).text = _NOT_IN_XML.sub("", text)
    return child


def _as_html(text: str) -> str:
    """Google Earth would also fill in a word such as $[name]."""
    return html.escape(text).replace("$", "&#36;")


def _coordinates(places: Iterable[list[float]]) -> str:
    return " ".join(f"{(lon + 180) % 360 - 180:.7f},{lat:.7f}" for lon, lat in places)
