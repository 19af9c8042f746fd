"""`cluster`: the workers that share the runs."""

from typing import Any, Self

from pydantic import Field, model_validator

from gpuplan.config.section import File, Section, Text


class Certificates(Section):
    ca_file: File
    """The certificate of the cluster's authority."""
    cert: File
    """Your own certificate."""
    key: File | None = None
    """Its key, if that is in a file of its own."""


class Cluster(Section):
    workers: int | None = Field(default=None, ge=1, le=4096)
    """So many workers start on this machine, or with `slurm` as jobs."""
    address: Text | None = None
    """The address of a Dask scheduler that is running already."""
    slurm: dict[str, Any] | None = None
    """Arguments of dask-jobqueue's `SLURMCluster`."""
    security: Certificates | bool = True
    """With `address`, these are the certificates. Other clusters get keys of their own, unless this is false.
    """

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        if (self.address is None) == (self.workers is None and self.slurm is None):
            raise ValueError("give workers, or address, or slurm with or without workers")
        if isinstance(self.security, Certificates) and not self.address:
            raise ValueError("certificates go with address; other clusters get keys of their own")
        return self
