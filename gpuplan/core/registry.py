"""What installed packages offer under one group of entry points. gpuplan registers its own there too."""

import tomllib
from functools import cached_property
from importlib import metadata
from pathlib import Path
from typing import Generic, TypeVar

from gpuplan.core.errors import InputError, suggest

Entry = TypeVar("Entry")

_PROJECT_FILE = Path(__file__).parents[2] / "pyproject.toml"


class Registry(Generic[Entry]):
    """An entry is imported when it is first asked for. It is a `kind`, or a subclass to make one of."""

    def __init__(self, group: str, kind: type[Entry]) -> None:
        self._group, self._kind = group, kind
        self._loaded: dict[str, Entry] = {}

    @property
    def names(self) -> list[str]:
        """gpuplan's own come first."""
        return list(self._entry_points)

    def __getitem__(self, name: str) -> Entry:
        if name not in self._entry_points:
            raise InputError(f"there is no {name!r}; {suggest(name, self.names)}")
        if name not in self._loaded:
            self._loaded[name] = self._load(self._entry_points[name])
        return self._loaded[name]

    def _load(self, entry_point: metadata.EntryPoint) -> Entry:
        about = f"{entry_point.name} is registered as {entry_point.value}"
        try:
            entry = entry_point.load()
        except (ImportError, AttributeError) as error:
            raise InputError(
                f"{about}, which cannot be loaded ({error}); install its package again"
            ) from error
        if isinstance(entry, type) and issubclass(entry, self._kind):
            entry = entry()
        if not isinstance(entry, self._kind):
            raise InputError(f"{about}, which is no {self._kind.__name__}; change its entry point")
        return entry

    @cached_property
    def _entry_points(self) -> dict[str, metadata.EntryPoint]:
        """Of two with one name, the first counts."""
        installed = metadata.entry_points(group=self._group)
        ours_first = sorted(installed, key=lambda one: not one.module.startswith("gpuplan."))
        found: dict[str, metadata.EntryPoint] = {}
        for entry_point in (*self._of_checkout(), *ours_first):
            found.setdefault(entry_point.name.lower(), entry_point)
        return found

    def _of_checkout(self) -> list[metadata.EntryPoint]:
        """A checkout may not be installed, or have changed since."""
        if not _PROJECT_FILE.is_file():
            return []
        project = tomllib.loads(_PROJECT_FILE.read_text(encoding="utf-8")).get("project", {})
        declared = project.get("entry-points", {}).get(self._group, {})
        return [metadata.EntryPoint(name, value, self._group) for name, value in declared.items()]
