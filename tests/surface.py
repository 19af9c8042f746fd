"""All that users' programs can rely on, a fact a line. Run it to print the lines for tests/released/."""

import inspect

import typer.main

import gpuplan
from gpuplan.cli import app
from gpuplan.config import Config
from gpuplan.config.section import _section_of
from gpuplan.problems import problem_named, problem_names


def _signature(name, function):
    parameters = inspect.signature(function).parameters.values()
    yield f"{name} needs {[one.name for one in parameters if one.default is one.empty]}"
    for place, one in enumerate(parameters):
        where = "by name" if one.kind is one.KEYWORD_ONLY else f"at {place}"
        yield f"{name} takes {one.name} {where}" + ("" if one.default is one.empty else f" = {one.default!r}")


def _keys(prefix, section):
    for key, field in section.model_fields.items():
        inner = _section_of(field.annotation)
        default = "needed" if field.is_required() else "optional" if inner else repr(field.default)
        yield f"{prefix}{key}: {default}"
        # A key that could be left out may have become a section since.
        yield from [f"{prefix}{key}: None"] * bool(inner and field.default is None)
        yield from _keys(f"{prefix}{key}.", inner) if inner else ()


def surface():
    for name in gpuplan.__all__:
        public = getattr(gpuplan, name)
        if inspect.isclass(public):
            yield from (f"{name} is a {base.__name__}" for base in public.__mro__)
            yield from (f"{name} has {member}" for member in vars(public) if not member.startswith("_"))
        if not (inspect.isclass(public) and issubclass(public, Exception)):
            yield from _signature(name, public)
    root = typer.main.get_command(app)
    for name, command in {"": root, **root.commands}.items():
        yield from (f"gpuplan {name} {flag}" for parameter in command.params for flag in parameter.opts)
    yield from _keys("config: ", Config)
    for problem in map(problem_named, problem_names()):
        yield from _keys(f"{problem.name}: rules.", problem.rules)
        yield from _keys(f"{problem.name}: generate.", problem.inputs.generator)
        yield from (f"{problem.name}: --method {method}" for method in problem.searches.methods)
        yield from (f"{problem.name}: export {suffix}" for suffix in problem.files.exports)
        for table in ("sites", "points", "links"):
            columns = getattr(problem.schema, table)
            yield from (f"{problem.name}: {table}/{column}" for column in columns)
            yield f"{problem.name}: {table} need {[name for name, one in columns.items() if one.required]}"


if __name__ == "__main__":
    print(*surface(), sep="\n")
