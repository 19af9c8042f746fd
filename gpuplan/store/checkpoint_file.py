"""Checkpoint files: a search's snapshot, with the digests that say whose it is."""

from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from gpuplan.core.digest import digest
from gpuplan.core.errors import InputError
from gpuplan.core.instance import Table
from gpuplan.store import hdf5

FORMAT, VERSION = "gpuplan-checkpoint", 1


class Checkpoint(NamedTuple):
    settings_digest: str
    input_digest: str
    snapshot: Table


def write_checkpoint(path: Path, checkpoint: Checkpoint, progress: str = "") -> None:
    """`progress` is for people, and changes whenever the search has got further."""
    with hdf5.writing(path, FORMAT, VERSION) as (file, _):
        file.attrs.update(
            settings_digest=checkpoint.settings_digest,
            input_digest=checkpoint.input_digest,
            checksum=digest(checkpoint),
            progress=progress,
        )
        hdf5.write_table(file, "snapshot", checkpoint.snapshot)


def read_progress(path: Path) -> str | None:
    """None if there is no sound checkpoint."""
    with suppress(InputError), hdf5.reading(path, FORMAT, VERSION) as file:
        return str(hdf5.attributes(file).get("progress", ""))
    return None


def read_checkpoint(path: Path) -> Checkpoint:
    with hdf5.reading(path, FORMAT, VERSION) as file:
        found = hdf5.attributes(file)
        checkpoint = Checkpoint(
            found["settings_digest"], found["input_digest"], hdf5.read_table(file, "snapshot")
        )
        # Kernels index memory by the plans, so a flipped bit must not reach them.
        if digest(checkpoint) != found["checksum"]:
            raise InputError("its checksum is wrong")
        return checkpoint
