"""`gpuplan init`: a problem's example config, with the made-up files that it names."""

import re
from importlib import resources
from os import PathLike
from pathlib import Path

from gpuplan.commands.schema import schema_text
from gpuplan.core.errors import InputError, require_kind
from gpuplan.formats.drafts import writing_to
from gpuplan.problems import problem_named

SCHEMA_FILE = "gpuplan.schema.json"
_PACKAGE = Path(__file__).parents[1]


def init(problem: str, folder: str | PathLike[str] = ".") -> Path:
    """Write a small commented config for a problem, with its data and the JSON Schema. Returns its path.

    Nothing is overwritten. If a file of other content is in the way, nothing is written at all.
    """
    require_kind("problem", problem, str, "its name, such as 'power'")
    known, folder = problem_named(problem.lower()), Path(folder).expanduser()
    config = (resources.files(known.package) / "example.yaml").read_text(encoding="utf-8")
    named = set(re.findall(r"[\w.-]+", config))
    files = {
        folder / file.name: file.read_bytes()
        for file in (_PACKAGE / "island").iterdir()
        if file.name in named
    }
    files[path := folder / f"{known.name}.yaml"] = (
        f"# yaml-language-server: $schema={SCHEMA_FILE}\n{config}".encode()
    )
    with writing_to(folder):
        if clashes := [file.name for file, content in files.items() if _is_in_the_way(file, content)]:
            raise InputError(
                f"{folder / clashes[-1]}: this exists, and init overwrites nothing; "
                f"move {' and '.join(clashes)} away, or start in an empty folder"
            )
        folder.mkdir(parents=True, exist_ok=True)
        for file, content in {folder / SCHEMA_FILE: schema_text().encode(), **files}.items():
            _create(file, content)
    return path


def _is_in_the_way(file: Path, content: bytes) -> bool:
    """Several examples share their data, so the same content does no harm."""
    if not (file.exists() or file.is_symlink()):
        return False
    return not (file.is_file() and file.stat().st_size == len(content) and file.read_bytes() == content)


def _create(file: Path, content: bytes) -> None:
    """Whole or not at all, and only if there is no such file."""
    try:
        with file.open("xb") as stream:
            stream.write(content)
    except FileExistsError:
        pass
    except OSError:
        file.unlink(missing_ok=True)
        raise
