"""CaDiCaL, for clauses that grow: after each solution it hears some more, or none to end."""

from pysat.solvers import Cadical195

from gpuplan.search.solvers.messages import Message, Parent

_CONFLICTS_AT_A_TIME = 100_000  # it holds the interpreter's lock, without which no thread can end the process


def solve(model: Message, parent: Parent) -> None:
    clauses, most_conflicts = model["clauses"], int(model["most_conflicts"])
    with Cadical195() as solver:
        while len(clauses):
            solver.append_formula(clauses.tolist())
            verdict = None
            while verdict is None and (left := most_conflicts - solver.accum_stats()["conflicts"]) > 0:
                solver.conf_budget(min(left, _CONFLICTS_AT_A_TIME))
                verdict = solver.solve_limited()
            if not verdict:
                return parent.tell(status="unknown" if verdict is None else "unsatisfiable")
            parent.tell(literals=solver.get_model())
            clauses = parent.hear()["clauses"]
    parent.tell(status="ended")
