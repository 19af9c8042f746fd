"""Fills in a page, with its styles and scripts inside it. Only those scripts may run."""

import base64
import hashlib
from importlib import resources
from pathlib import Path
from typing import Any

import jinja2

from gpuplan.core.errors import GpuplanError
from gpuplan.core.version import __version__
from gpuplan.report.drawing import embedded

_WEB = Path(__file__).parent / "web"
_MAP_SCRIPTS: tuple[str, ...] = (
    "columns.js",
    "labels.js",
    "painting.js",
    "plane.js",
    "profile.js",
    "overlays.js",
    "panel.js",
)
_MAP_SCRIPTS += ("search.js", "explorer.js")
_LEAFLET_SHA256 = {
    "leaflet.js": "WBkoXOwTeyKclOHuWtc+i2uENFpDZ9YPdf5Hf+D7ewM=",
    "leaflet.css": "kLaT2GOSpHechhsozzB+flnD+zUyjE2LlfWPgU04xyI=",
}
"""Of version 1.9.3. A report is passed on to others, so it takes no other code under that name."""


def rendered(template: Path, with_map: bool, names: dict[str, Any], **context: Any) -> str:
    """`names` maps each site's id to its index and its label, for templates/listing.html."""
    templates = jinja2.Environment(
        loader=jinja2.FileSystemLoader([template.parent, Path(__file__).parent / "templates"]),
        autoescape=True,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.filters["embedded"] = embedded
    templates.globals["named_sites"] = names
    scripts, styles = [_joined("tables.js", *_MAP_SCRIPTS * with_map)], _joined("page.css")
    if with_map:
        leaflet = _leaflet("leaflet.js").partition("//# sourceMappingURL")[0]
        scripts.insert(0, f"/*\n{_joined('leaflet-licence.txt')}*/\n{leaflet}")
        styles = _leaflet("leaflet.css") + _joined("page.css", "explorer.css")
    digests = [_sha256(script.encode()) for script in scripts]
    return templates.get_template(template.name).render(
        version=__version__, with_map=with_map, digests=digests, styles=styles, scripts=scripts, **context
    )


def _joined(*names: str) -> str:
    return "\n".join((_WEB / name).read_text(encoding="utf-8") for name in names)


def _sha256(data: bytes) -> str:
    return base64.b64encode(hashlib.sha256(data).digest()).decode()


def _leaflet(name: str) -> str:
    data = (resources.files("xstatic.pkg.leaflet") / "data" / name).read_bytes()
    if _sha256(data) != _LEAFLET_SHA256[name]:
        raise GpuplanError(f"{name} is not that of Leaflet 1.9.3; install XStatic-Leaflet 1.9.3.0 again")
    return data.decode().replace("\r\n", "\n")  # as a browser does before it checks a script's hash
