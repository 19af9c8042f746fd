"""Instance sets: HDF5 files with a group an instance, read and written one instance at a time."""

import json
from collections.abc import Collection, Iterable, Iterator
from os import PathLike
from pathlib import Path
from typing import Any

from gpuplan.core.errors import InputError, located, require_kind, suggest
from gpuplan.core.instance import Instance
from gpuplan.store import hdf5, result_file

FORMAT, VERSION = "gpuplan-instances", 1
_TABLES = ("sites", "points", "links")


def instance_names(path: Path) -> list[str]:
    with hdf5.reading(path, FORMAT, VERSION) as file:
        # MATLAB keeps its own bookkeeping in groups such as #refs#.
        names = [name for name in file.names() if not (name.startswith("#") and name.endswith("#"))]
        if not names:
            raise InputError("it holds no instance; add a group for each")
        return names


def read_instance(path: Path, name: str, allow: Collection[str] = ()) -> Instance:
    with hdf5.reading(path, FORMAT, VERSION, allow) as file, located(name):
        if name not in file:
            raise InputError(f"no such instance; {suggest(name, file.names())}")
        group = file.member(name)
        if not group.is_group:
            raise InputError("this is a data set; keep only groups, one an instance, at the file's root")
        rules = hdf5.attributes(group)
        if "problem" not in rules:
            raise InputError("the attribute problem is missing; add it")
        problem, crs = str(rules.pop("problem")), rules.pop("crs", None)
        sites, points, links = (hdf5.read_table(group, table) for table in _TABLES)
        rules = {key: _decoded(key, value) for key, value in rules.items()}
        return Instance(name, problem, sites, points, links, rules, str(crs) if crs else None)


def _decoded(key: str, rule: Any) -> Any:
    try:
        return json.loads(rule) if isinstance(rule, str) and rule.startswith(("[", "{")) else rule
    except json.JSONDecodeError as error:
        raise InputError(f"the attribute {key} is not JSON ({error}); change it") from None


def read_instances(path: str | PathLike[str], *, allow: Collection[str] = ()) -> Iterator[Instance]:
    """The instances of a set, each read only when it is reached. `allow` is as in a config."""
    require_kind("path", path, str | PathLike, "the path of an instance set")
    file = Path(path).expanduser()
    return (read_instance(file, name, allow) for name in instance_names(file))


def write_instances(path: str | PathLike[str], instances: Iterable[Instance]) -> int:
    """Write an instance set, and return how many instances it holds."""
    require_kind("path", path, str | PathLike, "the path of the file to write")
    require_kind("instances", instances, Iterable, "several, as in [instance]")
    if hdf5.format_of(path := Path(path).expanduser()) == result_file.FORMAT:
        raise InputError(f"{path}: this is a result, and would be lost; write to another name")
    with hdf5.writing(path, FORMAT, VERSION) as (file, check_disk):
        for instance in instances:
            require_kind("an item of instances", instance, Instance, "an Instance")
            if "/" in instance.name or instance.name in ("", ".") or instance.name in file:
                raise InputError(
                    f"{path}: {instance.name!r} cannot name an instance; use unique names without /"
                )
            group = file.create_group(instance.name)
            hdf5.write_attributes(group, {"problem": instance.problem, "crs": instance.crs, **instance.rules})
            for table in _TABLES:
                hdf5.write_table(group, table, getattr(instance, table))
            check_disk()
        return len(file)
