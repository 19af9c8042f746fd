"""`verify`: the tests of a finished plan, on unseen places and under errors of the model."""

from typing import Annotated, Any

from pydantic import BeforeValidator, Field

from gpuplan.config.correction import ErrorDb
from gpuplan.config.section import Section, listed
from gpuplan.core.limits import MOST_POINTS


class Verify(Section):
    places: int = Field(default=20_000, ge=1, le=MOST_POINTS)
    """So many places are drawn among the people. Four times as many halve the standard error."""
    error_db: ErrorDb | None = None
    """Each path's loss is off by a normal error with this standard deviation. The default is that of the
    rules if they have errors, else that of the model's `correction`, else an assumed 5.5.
    """
    bias_db: ErrorDb | None = None
    """All paths to a place share one more such error. The default is found in the same way, and is 4 if it is
    assumed.
    """
    work_order: bool | None = None
    """For `sectors`, the changes are put in order and verified one by one. By default that is done for up to
    500 changed cells, or 150 under the rules of traffic.
    """
    models: Annotated[list[dict[str, Any]], BeforeValidator(listed)] = []
    """The plan is also judged under each of these loss models. Each is laid over `network.propagation`, as in
    `[{model: p1546}]`.
    """
