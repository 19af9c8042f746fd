"""What all sections of a config share: the types of their values, and errors that name the key."""

import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, TypeAlias, TypeVar, get_args

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationError,
    ValidationInfo,
    ValidatorFunctionWrapHandler,
    WrapValidator,
    model_validator,
)

from gpuplan.core.errors import InputError, suggest
from gpuplan.core.frames import FrameTable, is_frame


class TypedNumber(float):
    """A number that remembers how it was typed, in case it turns out to be an id such as 12E3."""

    def __init__(self, text: str) -> None:
        self.text = text


def as_typed(value: Any) -> Any:
    if isinstance(value, TypedNumber):
        return value.text
    return str(value) if isinstance(value, int | float) else value


def from_config_folder(path: Path, info: ValidationInfo) -> Path:
    return Path((info.context or {}).get("folder", "."), path.expanduser()).absolute()


def _frame_or_files(value: Any, as_files: ValidatorFunctionWrapHandler) -> Any:
    return [value] if isinstance(value, FrameTable) else as_files(value)


def listed(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else [value]


def _enclosing(bounds: tuple[float, ...]) -> tuple[float, ...]:
    if not (bounds[0] < bounds[2] and bounds[1] < bounds[3]):
        raise ValueError("they enclose nothing; give [x0, y0, x1, y1] with x0 < x1 and y0 < y1")
    return bounds


JsonSchema: TypeAlias = dict[str, Any]
Box = Annotated[tuple[float, float, float, float], AfterValidator(_enclosing)]
Text = Annotated[str, BeforeValidator(as_typed)]
Texts = Annotated[list[Text], BeforeValidator(listed)]
File = Annotated[Path, BeforeValidator(as_typed), AfterValidator(from_config_folder)]
Files = Annotated[list[File], BeforeValidator(listed), Field(min_length=1)]
Tables = Annotated[Files, WrapValidator(_frame_or_files)]
AnyCase = BeforeValidator(lambda value: value.lower() if isinstance(value, str) else value)
Allowed = Annotated[list[Annotated[Literal["raw", "network"], AnyCase]], BeforeValidator(listed)]
"""What a file may point to, beyond local files of its own kind."""
Seed = Annotated[int, Field(ge=0, lt=2**63)]


class Section(BaseModel):
    """A mapping of a config: frozen, with no unknown keys, NaN or infinity."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, validate_default=True)

    def named_paths(self) -> Iterator[Path]:
        """Of files, folders and globs, in it and in the sections within it."""
        for _, value in self:
            for item in listed(value):
                if isinstance(item, Section):
                    yield from item.named_paths()
                elif isinstance(item, Path) and not isinstance(item, FrameTable):
                    yield item

    @classmethod
    def with_shorthands(cls, schema: JsonSchema) -> JsonSchema:
        """Its JSON Schema, widened to whatever else its validators take."""
        return schema


def is_row(value: Any) -> bool:
    """Of a table, and not that table's options."""
    return isinstance(value, Mapping) and "file" not in value and bool(value.keys() & {"lat", "x"})


class FileSection(Section):
    """A section that may be written as the name of its file alone."""

    @model_validator(mode="before")
    @classmethod
    def _from_name(cls, value: Any, info: ValidationInfo) -> Any:
        key = "files" if "files" in cls.model_fields else "file"
        if isinstance(value, cls):
            return value
        keys = value if isinstance(value, Mapping) and not is_row(value) else {key: value}
        role, given = info.field_name or cls.__name__.lower(), keys.get("file")
        if is_frame(given):
            return {**keys, "file": FrameTable.of(given, role)}
        if listed(given) and all(isinstance(row, Mapping) for row in listed(given)):
            rows = [{str(name): cell for name, cell in row.items()} for row in listed(given)]
            return {**keys, "file": FrameTable.of(rows, role)}
        return keys

    @classmethod
    def with_shorthands(cls, schema: JsonSchema) -> JsonSchema:
        name = schema["properties"].get("files") or schema["properties"].get("file")
        if name and "columns" in schema["properties"]:
            row = {"anyOf": [{"type": "object", "required": [key]} for key in ("lat", "x")]}
            name = schema["properties"]["file"] = {
                "anyOf": [name, row, {"type": "array", "items": {"type": "object"}}],
                "description": name.get("description", ""),
            }
        return {"anyOf": [schema, name]} if name else schema


Parsed = TypeVar("Parsed", bound=Section)


def parse(
    section: type[Parsed], values: Mapping[str, Any], key: str = "", folder: Path = Path(), **context: Any
) -> Parsed:
    """Check `values`, found under `key` in a config that lies in `folder`. Validators get the `context`."""
    try:
        return section.model_validate(values, context={"folder": folder, **context})
    except ValidationError as errors:
        error = min(errors.errors(), key=_rank)
        raise InputError(_explained(section, error, key)) from None


def _rank(error: Mapping[str, Any]) -> int:
    """Of several errors, the lowest is shown.

    A misspelt key also makes the right one missing, and a word that is not on a list may be a file.
    """
    return {"extra_forbidden": 0, "literal_error": 2}.get(error["type"], 1)


def _explained(section: type[Section], error: Mapping[str, Any], key: str) -> str:
    path, keys = [key] if key else [], list(section.model_fields)
    inner: type[Section] | None = section
    for step in error["loc"]:
        if inner is None and not re.fullmatch(r"[\w.]+", str(step)):
            continue  # pydantic's name for one branch of a union
        path.append(str(step))
        keys = list(inner.model_fields) if inner else []
        inner = _section_of(inner.model_fields[step].annotation) if inner and step in keys else None
    if error["type"] == "extra_forbidden":
        reason = f"unknown key; {suggest(path[-1], keys)}"
    elif error["type"] == "missing":
        reason = "missing; add it"
    elif error["type"] == "value_error":
        reason = str(error["ctx"]["error"])
    elif error["type"] in ("model_type", "dict_type"):
        reason = f"{error['input']!r:.60} is invalid; give a mapping of keys to values, in braces"
    else:
        wanted = error["msg"].replace("Input should be", "give").replace(" or instance of", " of")
        reason = f"{error['input']!r:.60} is invalid; {wanted[0].lower()}{wanted[1:]}"
    return f"{'.'.join(path)}: {reason}" if path else reason


def _section_of(annotation: Any) -> type[Section] | None:
    options = (annotation, *get_args(annotation))
    return next((kind for kind in options if isinstance(kind, type) and issubclass(kind, Section)), None)
