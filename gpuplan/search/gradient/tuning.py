"""The tuning values of a gradient search. Each problem has its own, found by trial."""

from collections.abc import Mapping

from pydantic import Field

from gpuplan.config import Section


class Smoothing(Section):
    """A point counts by a logistic step of its margin. The step's width is a replica's temperature."""

    widest_db: float = Field(gt=0)
    narrowest_db: float = Field(gt=0)
    slow_share: float = Field(gt=0, lt=1)
    """Of the cooling, on a logarithmic scale, that is done by the time the mutations end."""
    widest_survey_db: float = Field(default=1, gt=0)
    """Replicas are compared under no wider a step."""
    least_db: float = Field(default=0, ge=0)
    """The step itself gets no narrower, though the learning rate goes on falling with the temperature."""


class Adam(Section):
    """Kingma and Ba (2015), without their bias correction."""

    learning_rate: float = Field(gt=0)
    """In dB a step, for each dB of smoothing."""
    mean_decay: float = Field(ge=0, lt=1)
    square_decay: float = Field(ge=0, lt=1)
    steps_a_sweep: int = Field(ge=1)


class Sampling(Section):
    """A step visits each point at a rate that follows its importance, and makes up for that in its weight."""

    share: float = Field(default=0.25, gt=0, le=1)
    """Of the points, in one step."""
    least_rate: float = Field(default=1 / 32, gt=0, le=1)
    least_draws: int = Field(default=2000, ge=1)
    """Of errors, over all places, by which replicas are compared."""
    sweeps_a_sample: int = Field(default=4, ge=1)
    """Under `sweeps`, fresh places come after so many."""
    drawing_share: float = Field(default=0.5, gt=0, lt=1)
    """Of a CPU's time under `seconds`, for working out fresh places."""


class Evolution(Section):
    """In each generation, offspring take the place of the worst replicas."""

    offspring_share: float = Field(gt=0, lt=1)
    mutated_share: float = Field(gt=0, le=1)
    """Of an offspring's sites."""
    mutates_until: float = Field(gt=0, lt=1)
    """A share of the budget."""
    picks_until: float = Field(default=0.35, gt=0, lt=1)
    """Under `most_changes`, sites are picked greedily for this share of the budget."""
    grows_until: float = Field(default=0.85, gt=0, le=1)
    """From this share on, a set of changes takes in no more sites."""
    buys_until: float = Field(default=0.45, gt=0, le=1)
    """From this share on, the purchases stay. Each is worth so much that trying others drowns the rest."""
    most_generations: int | None = Field(default=None, ge=1)
    """A long search then gets longer ones, since more of them would only make its replicas alike."""


class Tuning(Section):
    smoothing: Smoothing
    adam: Adam
    sampling: Sampling = Sampling()
    evolution: Evolution
    links_a_thread: int = Field(ge=1)
    """Fewer are not worth another of a CPU's threads."""

    def changed(self, values: Mapping[str, Mapping[str, float | None]]) -> "Tuning":
        """With some values of some parts replaced."""
        own = self.model_dump()
        return Tuning.model_validate(own | {part: {**own[part], **given} for part, given in values.items()})
