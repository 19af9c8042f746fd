"""`gpuplan build`: the instances of a config."""

import logging
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from gpuplan.batch.expand import Batch, ConfigLike, Run, expand
from gpuplan.batch.group import by_instance
from gpuplan.core.errors import InputError
from gpuplan.core.instance import Instance
from gpuplan.formats.inputs import sparing
from gpuplan.store.instance_set import write_instances

log = logging.getLogger(__name__)


def build(config: ConfigLike, overrides: Mapping[str, Any] | None = None) -> Iterator[Instance]:
    """The instances of a config, made one at a time. The rules that it does not sweep become their own."""
    return _instances(expand(config, overrides))


def build_set(config: Path, overrides: Mapping[str, Any], path: Path) -> int:
    """Write them, and return how many they are."""
    if path.suffix.lower() not in (".h5", ".hdf5"):
        raise InputError(f"{path}: an instance set is HDF5; end its name in .h5")
    batch = expand(config, overrides)
    with sparing(batch.inputs()):
        return write_instances(path, _instances(batch))


def _instances(batch: Batch) -> Iterator[Instance]:
    if keys := " and ".join(f"network.{key}" for key in batch.runs[0].input.mean_over):
        log.warning("an instance has fixed points and one model; to honour %s, plan from the config", keys)
    device = batch.hardware.device()

    def built(run: Run) -> Instance:
        instance = run.input.load(run.problem, device)
        rules = {key: rule for key, rule in run.rules.items() if f"rules.{key}" not in run.swept}
        return replace(instance, name=run.instance_name, rules={**instance.rules, **rules})

    return (built(siblings[0]) for siblings in by_instance(batch.runs))
