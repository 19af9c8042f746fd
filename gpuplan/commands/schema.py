"""The JSON Schema of a config, made from the classes that check one and from their keys' docstrings."""

import ast
import inspect
import json
import re
from functools import cache
from itertools import pairwise
from typing import Any

from pydantic.json_schema import GenerateJsonSchema, models_json_schema

from gpuplan.config import AnyCase, Config, JsonSchema, Section, as_typed, listed
from gpuplan.core.loss_model import LOSS_MODELS
from gpuplan.problems import problem_named, problem_names


def schema_text() -> str:
    return json.dumps(config_schema(), indent=1) + "\n"


def config_schema() -> JsonSchema:
    """`rules` and `generate` take the keys of the config's problem."""
    own = {
        name: {"rules": problem_named(name).rules, "generate": problem_named(name).inputs.generator}
        for name in problem_names()
    }
    sections: list[type[Section]] = [Config, *(section for keys in own.values() for section in keys.values())]
    references, shared = models_json_schema(
        [(one, "validation") for one in sections], schema_generator=_AsWritten
    )
    whole = shared["$defs"].pop("Config")
    whole["properties"]["problem"] |= _in_any_case({"enum": list(own)})
    shared["$defs"]["Propagation"]["properties"]["model"] |= _in_any_case({"enum": LOSS_MODELS.names})
    cases = [
        {
            "if": {"properties": {"problem": _in_any_case({"enum": [name]})}, "required": ["problem"]},
            "then": {
                "properties": {
                    key: {"anyOf": [references[one, "validation"], {"type": "null"}]}
                    for key, one in keys.items()
                }
            },
        }
        for name, keys in own.items()
    ]
    return {
        "$schema": _AsWritten.schema_dialect,
        **whole,
        "title": "A config of gpuplan",
        "allOf": cases,
        **shared,
    }


class _AsWritten(GenerateJsonSchema):
    """Takes each value in all the forms in which a user may write it."""

    def field_title_should_be_set(self, schema: Any) -> bool:
        return False

    def function_before_schema(self, schema: Any) -> JsonSchema:
        plain, function = super().function_before_schema(schema), schema["function"]["function"]
        if function is listed:
            return {"anyOf": [plain, plain.get("items", {})]}
        if function is as_typed:
            return {"type": ["string", "number"]}
        return _in_any_case(plain) if function is AnyCase.func and "enum" in plain else plain

    def literal_schema(self, schema: Any) -> JsonSchema:
        return {"enum": list(schema["expected"])}

    def model_schema(self, schema: Any) -> JsonSchema:
        plain, section = super().model_schema(schema), schema["cls"]
        for key, about in plain["properties"].items():
            about["description"] = next(
                found for base in section.__mro__ if (found := _docstrings(base).get(key))
            )
        for word in ("title", "description"):
            plain.pop(word, None)
        written: JsonSchema = section.with_shorthands(plain)
        return written


def _in_any_case(words: JsonSchema) -> JsonSchema:
    """The list stays, since an editor offers its words."""
    spelt = (
        "".join(f"[{c}{c.upper()}]" if c.isalpha() else c.replace(".", r"\.") for c in word)
        for word in words["enum"]
    )
    return {"anyOf": [words, {"type": "string", "pattern": f"^({'|'.join(spelt)})$"}]}


@cache
def _docstrings(section: type) -> dict[str, str]:
    """Read only when they are asked for: pydantic could do it, but at each start of every command."""
    if not issubclass(section, Section):
        return {}
    (body,) = (
        node.body for node in ast.parse(inspect.getsource(section)).body if isinstance(node, ast.ClassDef)
    )
    found = {}
    for pair in pairwise(body):
        match pair:
            case ast.AnnAssign(ast.Name(key)), ast.Expr(ast.Constant(str(text))):
                found[key] = re.sub(r"\s+", " ", text).strip()
    return found
