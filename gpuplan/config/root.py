"""The top level of a config."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, field_validator, model_validator

from gpuplan.config.cluster import Cluster
from gpuplan.config.files import TableOptions
from gpuplan.config.grid import GridOptions
from gpuplan.config.network import Network
from gpuplan.config.search import Search
from gpuplan.config.section import Allowed, AnyCase, File, Files, JsonSchema, Section, listed
from gpuplan.config.verify import Verify


def _dotted(values: Any, prefix: str = "") -> Any:
    """`{rules: {sir_db: [9]}}` as `{rules.sir_db: [9]}`."""
    if not isinstance(values, Mapping):
        return values
    flat: dict[str, Any] = {}
    for key, value in values.items():
        flat.update(
            _dotted(value, f"{prefix}{key}.") if isinstance(value, Mapping) else {f"{prefix}{key}": value}
        )
    return flat


Sweep = Annotated[
    dict[str, Annotated[list[Any], BeforeValidator(listed), Field(min_length=1)]], BeforeValidator(_dotted)
]


class Config(Section):
    """`rules` and `generate` are checked by the problem that they belong to."""

    problem: Annotated[str, AnyCase]
    """What is to be planned."""
    instances: Files | None = None
    """The instances are in these HDF5 sets or files of a public format. Globs are allowed."""
    allow: Allowed = []
    """With `raw`, an instance set may take any file's bytes as data. With `network`, it may name a URL."""
    network: Network | None = None
    """The instance is built from these tables and rasters."""
    generate: dict[str, Any] | None = None
    """The instances are made up, with the sizes that the problem takes."""
    rules: dict[str, Any] = {}
    """What a plan must obey and what it is worth. They override an instance's own rules."""
    search: Search = Search()
    """The search's budget and settings."""
    backend: Annotated[Literal["auto", "cuda", "cpu"], AnyCase] = "auto"
    """`auto` takes a working GPU if the work would keep it busy, and else the CPU."""
    threads: int | None = Field(default=None, ge=1, le=4096)
    """The CPU uses so many threads. By default it uses all cores, or `NUMBA_NUM_THREADS`."""
    grid: GridOptions | None = None
    """Each result also gets a coverage grid."""
    verify: Verify | None = None
    """A plan of `power` or `sectors` is [verified](../verification.md) in this way. That is on for a
    `network`, unless this is `false`. `true` turns it on for other instances.
    """
    output: File = Path("results")
    """The results go into this folder."""
    sweep: Sweep = {}
    """Each combination of these values is a run of its own, as in `{rules.sir_db: [9, 17]}`."""
    cluster: Cluster | None = None
    """The runs are shared out among several processes, GPUs or nodes."""
    checkpoint_seconds: float = Field(default=10, ge=0)
    """A search saves its state this often."""
    measurements: TableOptions | None = None
    """Options for the table that `gpuplan calibrate` reads."""

    @model_validator(mode="before")
    @classmethod
    def _bare_keys_are_empty(cls, values: Any) -> Any:
        bare: dict[str, Any] = {
            key: {}
            for key in ("generate", "rules", "search", "sweep", "verify")
            if values.get(key, ...) is None
        }
        if "instances" in values or "network" in values:
            bare.pop("generate", None)
        return {**values, **bare}

    @field_validator("verify", mode="before")
    @classmethod
    def _on_or_off(cls, value: Any) -> Any:
        return {} if value is True else None if value is False else value

    @classmethod
    def with_shorthands(cls, schema: JsonSchema) -> JsonSchema:
        keys = schema["properties"]
        for key in ("rules", "search", "sweep"):
            keys[key] = {"anyOf": [keys[key], {"type": "null"}], "description": keys[key].pop("description")}
        keys["verify"]["anyOf"].append({"type": "boolean"})
        return schema

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if sum(source is not None for source in (self.instances, self.network, self.generate)) != 1:
            raise ValueError("give exactly one source: instances, network or generate")
        if self.allow and not self.instances:
            raise ValueError("allow is for instances here; for a raster, put it among that raster's options")
        return self
