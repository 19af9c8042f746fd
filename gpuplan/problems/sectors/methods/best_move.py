"""Best-move descent from today's network. A move gives one setting of one sector any of its values."""

from gpuplan.core.instance import Instance
from gpuplan.problems.sectors.descent import Descent, lines
from gpuplan.problems.sectors.model import Model
from gpuplan.problems.sectors.pricing import Pricer
from gpuplan.problems.sectors.rules import Rules, checked_settings
from gpuplan.search.budget import Budget
from gpuplan.search.outcome import Outcome


def best_move(instance: Instance, rules: Rules, budget: Budget) -> Outcome:
    """A sweep prices every sector once."""
    model = Model(instance, rules)
    start = model.settings_of(checked_settings(instance, budget.start)) if budget.start else model.today
    pricer = Pricer(model, model.nearest_legal(start))
    descent = Descent(pricer, lines(model))
    budget.restart()
    while not budget.is_spent and budget.take(1) and descent.sweep(lambda: budget.is_late):
        budget.note(descent.objective)
    return budget.outcome(model.plan_of(pricer.settings), descent.objective)
