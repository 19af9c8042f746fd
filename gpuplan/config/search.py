"""`search`: the budget and the settings of a search."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, Field, model_validator

from gpuplan.config.section import AnyCase, File, Section, Seed

DEFAULT_SECONDS = 10.0


def _is_a_file(path: Path) -> Path:
    if not path.is_file():
        raise ValueError(f"there is no file {path}; name a plan, or give greedy, anneal or nothing")
    return path


class Search(Section):
    seconds: float | None = Field(default=None, gt=0)
    """Each instance is searched for so long, or for 10 s if no budget is given. Loading and compiling are
    timed apart.
    """
    sweeps: int | None = Field(default=None, ge=0, lt=2**31)
    """A budget of so many passes over the plan, in place of `seconds`. It gives the same plan on any
    machine.
    """
    seed: Seed = 1
    """Another seed gives other random numbers, and so perhaps another plan."""
    target: float | None = None
    """`anneal` and `tabu` stop once the objective is this good."""
    replicas: int | None = Field(default=None, ge=1, le=4096)
    """The search keeps so many copies of the plan. By default it takes as many as keep the device busy."""
    temperatures: tuple[Annotated[float, Field(gt=0)], Annotated[float, Field(gt=0)]] | None = None
    """The cooling starts and ends at these two, in the objective's units. By default they follow from the
    instance.
    """
    start: (
        Annotated[Literal["greedy", "anneal", "nothing"], AnyCase]
        | Annotated[File, AfterValidator(_is_a_file)]
        | None
    ) = None
    """The search starts from the plan in this file, which is a result or a table, and ends no worse. An exact
    method also takes one of the words, and by default starts from a greedy plan.
    """
    parameters: dict[str, float] | None = None
    """The settings of a published method, which the problem's page lists."""

    @property
    def start_file(self) -> Path | None:
        return self.start if isinstance(self.start, Path) else None

    @model_validator(mode="before")
    @classmethod
    def _one_budget(cls, values: Any) -> Any:
        if isinstance(values, Mapping):
            given = [key for key in ("seconds", "sweeps") if values.get(key) is not None]
            if len(given) == 2:
                raise ValueError("seconds and sweeps are both given; keep one as the budget")
            return values if given else {**values, "seconds": DEFAULT_SECONDS}
        return values
