"""The rivals of the search: best-move descent, and the planner's rule of thumb."""

from gpuplan.core.errors import InputError
from gpuplan.problems.sectors.methods.best_move import best_move
from gpuplan.problems.sectors.methods.edge_tilt import edge_tilt
from gpuplan.problems.sectors.rules import Rules

METHODS = {"descent": best_move, "edge-tilt": edge_tilt}


def check_method(name: str, rules: Rules) -> None:
    if rules.has_traffic:
        raise InputError(f"--method: {name} cannot honour load: coupled or objective: carried; use anneal")
    if rules.most_new_sites or rules.budget:
        raise InputError(f"--method: {name} builds no masts; use anneal, or remove most_new_sites and budget")
    if causes := " or ".join(rules.errors_in_force):
        raise InputError(
            f"--method: {name} plans for the model alone, and cannot honour {causes}; "
            "use anneal, or remove that from the rules"
        )
