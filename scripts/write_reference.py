"""Writes docs/reference/ from the code: the keys of a config, the rules, the commands and the Python API."""

import ast
import dataclasses
import html
import inspect
import json
import re
import textwrap
from collections.abc import Iterator
from pathlib import Path

import typer.main

import gpuplan
from gpuplan.cli import app
from gpuplan.commands.schema import config_schema

FOLDER = Path(__file__).resolve().parents[1] / "docs" / "reference"
NOTICE = "<!-- scripts/write_reference.py makes this page from the code. Change the code, and run that. -->"
SCHEMA = config_schema()
_LIMITS = {"minimum": "≥", "exclusiveMinimum": ">", "maximum": "≤", "exclusiveMaximum": "<"}
_TYPES = {
    "integer": "whole number",
    "string": "text",
    "boolean": "`true` or `false`",
    "object": "mapping",
    "array": "list",
}


def forms_of(schema: dict) -> Iterator[dict]:
    """The forms that a value may take, with references followed."""
    if "$ref" in schema:
        yield from forms_of(SCHEMA["$defs"][schema["$ref"].rpartition("/")[2]])
    elif "anyOf" in schema:
        for one in schema["anyOf"]:
            yield from forms_of(one)
    elif schema.get("type") != "null" and "pattern" not in schema:
        yield schema


def section_in(schema: dict) -> dict | None:
    """The mapping with keys of its own that a value is, or that it holds several of."""
    for form in forms_of(schema):
        if "properties" in form:
            return form
        inner = form.get("items") or form.get("additionalProperties")
        if isinstance(inner, dict) and (found := section_in(inner)):
            return found
    return None


def values_of(form: dict) -> str:
    if "enum" in form:
        return ", ".join(f"`{word}`" for word in form["enum"] if word != "")
    kind = "string" if isinstance(form["type"], list) else form["type"]
    limits = [f"{sign} {form[key]:g}" for key, sign in _LIMITS.items() if abs(form.get(key, 1e9)) < 1e9]
    return " ".join([_TYPES.get(kind, kind), " and ".join(limits)]).strip()


def key_tables(path: str, section: dict, level: int, seen: dict[str, str]) -> Iterator[str]:
    """A table of its keys, and then those of the sections inside it. `seen` holds those that have one."""
    yield "\n| Key | Values | Default | Meaning |\n|---|---|---|---|"
    later = {}
    for key, about in section["properties"].items():
        name, inner, default = f"`{key}`", section_in(about), about.get("default")
        if inner:
            own = f"{path}.{key}".lstrip(".")
            if (home := seen.setdefault(json.dumps(inner), own)) == own:
                later[own] = inner
            name = f"[{name}](#{home.replace('.', '')})"
        values = ", or ".join(dict.fromkeys(map(values_of, forms_of(about))))
        is_plain = default not in (None, "", [], {}) and not inner
        shown = "needed" if key in section.get("required", ()) else f"`{spelt(default)}`" * is_plain
        yield f"| {name} | {values} | {shown} | {about['description']} |"
    for own, inner in later.items():
        yield f"\n{'#' * level} `{own}`"
        yield from key_tables(own, inner, 3, seen)


def spelt(value: object) -> str:
    return value if isinstance(value, str) else json.dumps(value).replace('"', "")


def config_page() -> Iterator[str]:
    yield "# Keys of a config\n"
    yield "[Configs and commands](../config.md) says how a config is written."
    yield "[Rules](rules.md) has the keys of `rules` and `generate`."
    yield "Where a key takes text or a mapping, the text is the name of its file."
    yield from key_tables("", SCHEMA, 2, {})


def rules_page() -> Iterator[str]:
    yield "# Rules and generators\n"
    yield "Each problem takes its own keys under `rules`, and under `generate` for made-up instances."
    for case in SCHEMA["allOf"]:
        (name,) = next(forms_of(case["if"]["properties"]["problem"]))["enum"]
        yield f"\n## `{name}`"
        for key, schema in case["then"]["properties"].items():
            about = (
                f"These are the rules of [`{name}`](../{name}.md)."
                if key == "rules"
                else f"`generate` takes these keys for `{name}`."
            )
            yield f"\n{about}"
            yield from key_tables(key, section_in(schema), 3, {})


def commands_page() -> Iterator[str]:
    yield "# Commands\n"
    yield "`gpuplan --version` prints the version, and `--help` after a command prints its part."
    yield "`gpuplan --install-completion` sets up completion for your shell."
    yield "[Configs and commands](../config.md#running-a-command) lists the exit statuses."
    for name, command in typer.main.get_command(app).commands.items():
        arguments = [one.metavar for one in command.params if one.param_type_name == "argument"]
        yield f"\n## `{' '.join(['gpuplan', name, *arguments])}`\n\n{command.help}\n"
        yield "| Argument | Default | Meaning |\n|---|---|---|"
        for one in command.params:
            is_option = one.param_type_name == "option"
            value = "" if is_option and one.is_flag else one.metavar or one.name.upper()
            default = "needed" if one.required else f"`{one.default}`" * bool(one.default)
            yield f"| `{' '.join([*one.opts * is_option, value]).strip()}` | {default} | {one.help} |"


def python_page() -> Iterator[str]:
    yield "# Python\n"
    yield "These names of the package `gpuplan` are its public API, which every later release keeps."
    yield "[Use it from a notebook](../how-to/notebook.md) shows them at work.\n"
    yield "`ConfigLike` is a path or a mapping. `PlanLike` is a result, a file, a data frame, or arrays"
    yield "by name. `Array` is a NumPy array, and `Table` a dictionary of arrays with equally many rows."
    for name in sorted(gpuplan.__all__, key=lambda name: (name[0].isupper(), name)):
        public = getattr(gpuplan, name)
        yield f"\n## `{name}`\n"
        yield re.sub(r"docs/(\S+\.md)", r"[\1](../\1)", inspect.getdoc(public))
        if dataclasses.is_dataclass(public):
            yield "\n| Field | Type |\n|---|---|"
            yield from (f"| `{name}` | {kind} |" for name, kind in fields_of(public).items())
        elif not inspect.isclass(public):
            yield from signature_of(name, public)


def written(node: ast.expr | None) -> str:
    """As the code has it, in a cell of a table. Python itself would spell out every alias."""
    return (
        f"<code>{html.escape(ast.unparse(node).strip(chr(39)), quote=False).replace('|', '&#124;')}</code>"
        if node
        else ""
    )


def definition_of(public: object) -> ast.stmt:
    return ast.parse(textwrap.dedent(inspect.getsource(public))).body[0]


def fields_of(kind: type) -> dict[str, str]:
    bases = [base for base in reversed(kind.__mro__) if dataclasses.is_dataclass(base)]
    lines = [line for base in bases for line in definition_of(base).body if isinstance(line, ast.AnnAssign)]
    return {line.target.id: written(line.annotation) for line in lines if not line.target.id.startswith("_")}


def signature_of(name: str, function: object) -> Iterator[str]:
    definition, parameters = definition_of(function), inspect.signature(function).parameters.values()
    bare = inspect.Signature([one.replace(annotation=one.empty) for one in parameters])
    given = definition.args
    types = {one.arg: written(one.annotation) for one in (*given.posonlyargs, *given.args, *given.kwonlyargs)}
    yield f"\n`gpuplan.{name}{bare}` returns {written(definition.returns)}.\n"
    yield "| Parameter | Type |\n|---|---|"
    yield from (f"| `{parameter}` | {kind} |" for parameter, kind in types.items())


def pages() -> dict[Path, str]:
    writers = {"config": config_page, "rules": rules_page, "commands": commands_page, "python": python_page}
    return {FOLDER / f"{name}.md": "\n".join([*lines(), "", NOTICE, ""]) for name, lines in writers.items()}


if __name__ == "__main__":
    FOLDER.mkdir(exist_ok=True)
    for path, text in pages().items():
        path.write_text(text, encoding="utf-8")
