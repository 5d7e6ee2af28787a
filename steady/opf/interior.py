"""The interior-point method, through IPOPT."""

from typing import Any

import numpy as np

from ...errors import InputError, SolutionError
from .assembly import Matrix
from .findings import TOLERANCE, conflict, worst_excess
from .problem import Answer, Problem
from .program import Point, Program

_SOLVED = (0, 1)  # IPOPT's codes; 1 is its "acceptable" level
_OPTIONS = {
    "sb": "yes",
    "print_level": 0,
    "option_file_name": "",  # IPOPT would otherwise obey an ipopt.opt in the working folder
    "tol": 1e-8,
    "constr_viol_tol": 1e-7,
    "acceptable_constr_viol_tol": 1e-6,
    "acceptable_compl_inf_tol": 1e-5,
    "bound_relax_factor": 1e-10,
    "honor_original_bounds": "yes",
    "obj_scaling_factor": 3.0,
    "mumps_pivot_order": 6,  # QAMD
    "max_iter": 500,
}


def ipopt() -> Any:
    try:
        import cyipopt
    except ImportError:
        raise InputError(
            "the interior-point method needs IPOPT, which is not installed",
            'Install it with: pip install "tieline[opf]". Or use --method gradient.',
        ) from None
    return cyipopt


class Callbacks:
    """A program as IPOPT sees it: its active variables and rows alone."""

    def __init__(self, problem: Problem, patience: float) -> None:
        """It gives up after `patience` iterations on end that only seek a feasible point."""
        self._patience, self._restoring = patience, 0
        self._program, self._objective = Program(problem), problem.objective
        self.free, self.kept = problem.variables.active, problem.rows.active
        self._x, self.iterations = problem.variables.start.copy(), 0
        column, row = np.cumsum(self.free) - 1, np.cumsum(self.kept) - 1
        point = self._program.at(self._x)
        rows, columns, _ = point.jacobian
        self._in_objective, self._in_rows = rows == self._objective, self.kept[rows]
        self._gradient_columns = column[columns[self._in_objective]]
        self._jacobian_cells = row[rows[self._in_rows]], column[columns[self._in_rows]]
        i, j, _ = point.hessian(np.zeros(len(self.kept)))
        cells = column[np.maximum(i, j)] * len(column) + column[np.minimum(i, j)]
        cells, target = np.unique(cells, return_inverse=True)
        self._hessian_cells = np.divmod(cells, len(column))
        self._folding = Matrix.of(target, np.arange(len(i)), np.where(i == j, 1.0, 0.5))

    def point(self, x: np.ndarray) -> Point:
        self._x[self.free] = x
        return self._program.at(self._x)

    def objective(self, x: np.ndarray) -> float:
        return self.point(x).rows[self._objective]

    def gradient(self, x: np.ndarray) -> np.ndarray:
        slopes = self.point(x).jacobian.values[self._in_objective]
        return np.bincount(self._gradient_columns, slopes, len(x)).astype(float)

    def constraints(self, x: np.ndarray) -> np.ndarray:
        return self.point(x).rows[self.kept]

    def jacobianstructure(self) -> Any:
        return self._jacobian_cells

    def jacobian(self, x: np.ndarray) -> np.ndarray:
        return self.point(x).jacobian.values[self._in_rows]

    def hessianstructure(self) -> Any:
        return self._hessian_cells

    def hessian(self, x: np.ndarray, multipliers: np.ndarray, factor: float) -> np.ndarray:
        weights = np.zeros(len(self.kept))
        weights[self.kept], weights[self._objective] = multipliers, factor
        return self._folding.times(self.point(x).hessian(weights).values, 0)

    def intermediate(self, restoring: int, iteration: int, *_: Any) -> bool:
        self.iterations = iteration
        self._restoring = (self._restoring + 1) * restoring
        return self._restoring <= self._patience


def _run(
    problem: Problem, start: np.ndarray, patience: float = np.inf, **options: Any
) -> tuple[Answer, bool]:
    variables, rows = problem.variables, problem.rows
    with np.errstate(all="ignore"):
        calls = Callbacks(problem, patience)
        free, kept = calls.free, calls.kept
        bounds = variables.low[free], variables.high[free], rows.low[kept], rows.high[kept]
        solver = ipopt().Problem(int(free.sum()), int(kept.sum()), calls, *bounds)
        for key, value in (_OPTIONS | options).items():
            solver.add_option(key, value)
        x, info = solver.solve(start[free])
        point = calls.point(x)
    on_variables, on_rows = np.zeros(len(free)), np.zeros(len(kept))
    on_variables[free], on_rows[kept] = info["mult_x_U"] - info["mult_x_L"], info["mult_g"]
    return Answer(point.x, point.rows, on_variables, on_rows, calls.iterations), info[
        "status"
    ] in _SOLVED


def _nearest(problem: Problem) -> Answer:
    """The point that passes the limits least, with the multipliers of that search."""
    relaxed = problem.relaxed()
    answer, solved = _run(relaxed, relaxed.variables.start, obj_scaling_factor=1.0)
    if not solved:
        raise SolutionError(
            "the problem is infeasible: no power flow was found, even with every limit lifted",
            "The network may be unable to carry the load. `tieline flow` says where it fails.",
        )
    x = answer.variables[: len(problem.variables)]
    on_variables, on_rows = np.zeros(len(x)), answer.row_multipliers[: len(problem.rows)]
    for own, twin in zip(problem.limits, relaxed.limits):
        if not own.on_rows:
            on_variables[own.index] = answer.row_multipliers[twin.index]
    return Answer(x, Program(problem).at(x).rows, on_variables, on_rows, answer.iterations)


def minimise(problem: Problem) -> Answer:
    answer, solved = _run(problem, problem.variables.start, patience=10, max_iter=300)
    if solved:
        return answer
    nearest = _nearest(problem)
    if worst_excess(problem, nearest) > TOLERANCE:
        raise conflict(problem, nearest)
    again, solved = _run(problem, nearest.variables, mu_strategy="adaptive", max_iter=1500)
    if not solved:
        raise SolutionError(
            "the limits can be kept, but the interior-point method reached no optimum",
            "Check for power that is free or unlimited, and give each generator its limits.",
        )
    return again._replace(iterations=answer.iterations + nearest.iterations + again.iterations)
