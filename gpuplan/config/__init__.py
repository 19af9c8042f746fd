"""The keys of a config, as classes that refuse bad values. Their docstrings are the manual's reference."""

from gpuplan.config.cluster import Certificates, Cluster
from gpuplan.config.correction import Correction, ErrorDb
from gpuplan.config.files import (
    Areas,
    BuildingFiles,
    Candidates,
    ClutterFiles,
    Handovers,
    HeightFiles,
    Join,
    LandcoverFiles,
    Points,
    Protected,
    RasterOptions,
    Sites,
    TableOptions,
    TerrainFiles,
)
from gpuplan.config.grid import GridOptions
from gpuplan.config.network import Network
from gpuplan.config.propagation import Propagation
from gpuplan.config.receiver import DIPOLE_GAIN_DBI, Receiver
from gpuplan.config.root import Config
from gpuplan.config.search import Search
from gpuplan.config.section import (
    AnyCase,
    JsonSchema,
    Parsed,
    Section,
    Seed,
    Text,
    Texts,
    TypedNumber,
    as_typed,
    listed,
    parse,
)
from gpuplan.config.verify import Verify

__all__ = [
    "DIPOLE_GAIN_DBI",
    "AnyCase",
    "Areas",
    "BuildingFiles",
    "Candidates",
    "Certificates",
    "Cluster",
    "ClutterFiles",
    "Config",
    "Correction",
    "ErrorDb",
    "GridOptions",
    "Handovers",
    "HeightFiles",
    "Join",
    "JsonSchema",
    "LandcoverFiles",
    "Network",
    "Parsed",
    "Points",
    "Propagation",
    "Protected",
    "RasterOptions",
    "Receiver",
    "Search",
    "Section",
    "Seed",
    "Sites",
    "TableOptions",
    "TerrainFiles",
    "Text",
    "Texts",
    "TypedNumber",
    "Verify",
    "as_typed",
    "listed",
    "parse",
]
