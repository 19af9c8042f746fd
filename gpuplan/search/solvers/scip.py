"""SCIP's branch and cut, for a program whose parent knows more rows than it has said.

At each relaxation and each whole solution, the parent is asked for the rows that it violates. Its answer
may also propose a solution.
"""

import itertools
from typing import Any

import numpy as np
import pyscipopt
from pyscipopt import SCIP_HEURTIMING, SCIP_PARAMSETTING, SCIP_RESULT

from gpuplan.search.solvers.messages import Message, Parent

_LAST = -5_000_000  # a priority below those of integrality and of the known rows
# What presolving would conclude from the known rows alone is not true of all.
_SETTINGS = {
    "misc/allowstrongdualreds": False,
    "misc/allowweakdualreds": False,
    "misc/usesymmetry": 0,
    "misc/catchctrlc": False,
    "limits/gap": 1e-7,
    "separating/maxstallroundsroot": 5,
    "separating/maxrounds": 3,
    "branching/pscost/priority": 100_000,
}


class _Tree:
    def __init__(self, program: Message, parent: Parent) -> None:
        self.parent, self.model = parent, pyscipopt.Model()
        model = self.model
        model.hideOutput()
        model.setPresolve(SCIP_PARAMSETTING.OFF)
        model.setHeuristics(SCIP_PARAMSETTING.FAST)
        model.setSeparating(SCIP_PARAMSETTING.OFF)
        limits = {
            "limits/nodes": int(program["mip_max_nodes"]),
            "limits/time": min(1e9, float(program["time_limit"])),
        }
        model.setParams({**_SETTINGS, **limits, "randomization/randomseedshift": int(program["random_seed"])})
        columns = (program[name].tolist() for name in ("whole", "lower", "upper", "cost"))
        self.variables = [
            model.addVar(vtype="I" if whole else "C", lb=lower, ub=upper, obj=cost)
            for whole, lower, upper, cost in zip(*columns, strict=True)
        ]
        for index in program["branch_first"].tolist():
            model.chgVarBranchPriority(self.variables[index], 1)
        self.add_rows(program, is_cut=False)
        self.proposal = program["start"]

    def add_rows(self, rows: Message, is_cut: bool) -> None:
        """Each has an upper limit alone."""
        column, value = rows["column"].tolist(), rows["value"].tolist()
        for (first, end), most in zip(
            itertools.pairwise(rows["first"].tolist()), rows["most"].tolist(), strict=True
        ):
            terms = {pyscipopt.scip.Term(self.variables[column[at]]): value[at] for at in range(first, end)}
            self.model.addCons(pyscipopt.Expr(terms) <= most, removable=is_cut, dynamic=is_cut)

    def values(self, solution: Any) -> Any:
        return np.array([self.model.getSolVal(solution, variable) for variable in self.variables])

    def violates(self, solution: Any, is_whole: bool, adds: bool) -> bool:
        bound = self.model.getDualbound() if adds else -np.inf
        self.parent.tell(question=self.values(solution), is_whole=is_whole, bound=bound)
        answer = self.parent.hear()
        self.proposal = answer["start"] if len(answer["start"]) else self.proposal
        if adds:
            self.add_rows(answer, is_cut=not is_whole)
        return bool(len(answer["most"]))


class _UnsaidRows(pyscipopt.Conshdlr):  # type: ignore[misc]
    tree: _Tree

    def conscheck(self, constraints: Any, solution: Any, *flags: bool) -> Message:
        is_violated = self.tree.violates(solution, is_whole=True, adds=False)
        return {"result": SCIP_RESULT.INFEASIBLE if is_violated else SCIP_RESULT.FEASIBLE}

    def consenfolp(self, *details: Any) -> Message:
        is_violated = self.tree.violates(None, is_whole=True, adds=True)
        return {"result": SCIP_RESULT.CONSADDED if is_violated else SCIP_RESULT.FEASIBLE}

    consenfops = consenfolp

    def conssepalp(self, *details: Any) -> Message:
        is_violated = self.tree.violates(None, is_whole=False, adds=True)
        return {"result": SCIP_RESULT.CONSADDED if is_violated else SCIP_RESULT.DIDNOTFIND}

    def conslock(self, constraint: Any, kind: int, up: int, down: int) -> None:
        for variable in self.tree.variables:
            self.model.addVarLocksType(variable, kind, up + down, up + down)


class _Proposals(pyscipopt.Heur):  # type: ignore[misc]
    tree: _Tree

    def heurexec(self, *details: Any) -> Message:
        proposal, self.tree.proposal = self.tree.proposal, np.zeros(0)
        if not len(proposal):
            return {"result": SCIP_RESULT.DIDNOTRUN}
        solution = self.model.createOrigSol(self)
        for index in np.flatnonzero(proposal).tolist():
            self.model.setSolVal(solution, self.tree.variables[index], proposal[index])
        is_taken = self.model.trySol(solution, printreason=False)
        return {"result": SCIP_RESULT.FOUNDSOL if is_taken else SCIP_RESULT.DIDNOTFIND}


class _Incumbents(pyscipopt.Eventhdlr):  # type: ignore[misc]
    tree: _Tree

    def eventinit(self) -> None:
        self.model.catchEvent(pyscipopt.SCIP_EVENTTYPE.BESTSOLFOUND, self)

    def eventexec(self, event: Any) -> None:
        self.tree.parent.tell(values=self.tree.values(self.model.getBestSol()))


def solve(program: Message, parent: Parent) -> None:
    tree, rows, proposals, incumbents = _Tree(program, parent), _UnsaidRows(), _Proposals(), _Incumbents()
    rows.tree = proposals.tree = incumbents.tree = tree
    model = tree.model
    model.includeConshdlr(
        rows, "unsaid", "", enfopriority=_LAST, chckpriority=_LAST, sepafreq=1, needscons=False
    )
    timing = SCIP_HEURTIMING.BEFORENODE | SCIP_HEURTIMING.DURINGLPLOOP | SCIP_HEURTIMING.AFTERLPNODE
    model.includeHeur(proposals, "proposals", "", "p", timingmask=timing)
    model.includeEventhdlr(incumbents, "incumbents", "")
    model.optimizeNogil()
    bound, status = model.getDualbound(), model.getStatus()
    tree.model.freeProb()  # which may still ask questions
    parent.tell(bound=bound, status=status)
