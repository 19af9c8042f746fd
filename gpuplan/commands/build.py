"""`gpuplan build`: the instances of a config."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

from gpuplan.batch.expand import ConfigLike, Run, expand
from gpuplan.batch.group import by_instance
from gpuplan.core.instance import Instance


def build(config: ConfigLike, overrides: Mapping[str, Any] | None = None) -> Iterator[Instance]:
    """The instances of a config, made one at a time. The rules that it does not sweep become their own."""
    batch = expand(config, overrides)
    device = batch.hardware.device()

    def built(run: Run) -> Instance:
        instance = run.input.load(run.problem, device)
        rules = {key: rule for key, rule in run.rules.items() if f"rules.{key}" not in run.swept}
        return replace(instance, name=run.instance_name, rules={**instance.rules, **rules})

    return (built(siblings[0]) for siblings in by_instance(batch.runs))
