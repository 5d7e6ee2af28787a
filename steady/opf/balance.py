"""The power flow's equations as the equalities of a problem, and the powers at terminals.

Complex unknown k is variables 2 k and 2 k + 1, and its equation is the rows of those numbers. They
are the nodes, and after the laws' own unknowns the currents of some branches: those so stiff that
Y v would lose its digits, as in a closed switch, and those that a law draws through a branch.
"""

from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any

import numpy as np

from ...kernels.equations.complex_signal import Complex
from ...kernels.equations.graph import Real
from ...models.core.network import Form
from ..flow.equations import Piece
from ..flow.solution import Solution
from .assembly import Matrix
from .problem import LEAST_VOLTAGE_PU, Problem
from .terms import Terms

_STIFF_PU = 1e5
_POLAR_ABOVE_PU = 0.5  # a neutral's voltage is near zero, where it has no angle


def real_part(form: Matrix, turn: Any = 1.0) -> Matrix:
    """Re(turn * form @ unknowns), as a matrix on the variables."""
    values = form.values * turn
    both = Matrix(
        np.tile(form.rows, 2),
        np.concatenate([2 * form.columns, 2 * form.columns + 1]),
        np.concatenate([values.real, -values.imag]),
    )
    return both.only(both.values != 0)


def onto_rows(form: Matrix) -> Matrix:
    """Complex equations with real columns, as real rows."""
    rows = real_part(Matrix(form.columns, form.rows, form.values.conj()))
    return rows.transposed


class Balance:
    def __init__(self, problem: Problem, solution: Solution, free: Collection[Piece]) -> None:
        """The laws of the `free` pieces are left out, to be added with their controls."""
        self.problem, self.solution = problem, solution
        self.network = network = solution.network
        self.weight, self.base_mva = 3 if network.balanced else 1, solution.case.base_mva
        equations = solution.equations
        self.alive = solution.islands.alive.copy()
        self.alive[0] = False
        self._pieces = [piece for piece in equations.pieces if piece not in free]
        self._incidence = Matrix.of_sparse(network.incidence)
        self._incidence = self._incidence.only(self.alive[self._incidence.columns])
        self._add_currents()
        for piece in self._pieces:
            self.add_law(piece, {})

    @property
    def has_settings(self) -> bool:
        """Whether a law has taps or steps, which a power flow must find first."""
        return any(len(p.settings) > ("loading" in p.law.derived) for p in self._pieces)

    def _add_currents(self) -> None:
        network, equations, problem = self.network, self.solution.equations, self.problem
        rows, nodes, turns = self._incidence
        voltages = Matrix(rows, nodes, turns * network.node_kv[nodes])
        branch_kv = np.zeros(network.branches)
        np.maximum.at(branch_kv, rows, abs(voltages.values))
        admittance = Matrix.of_sparse(equations.admittance)
        admittance = admittance.only(admittance.values != 0)
        own = admittance.only(admittance.rows == admittance.columns)
        stiffness: np.ndarray = np.bincount(own.rows, abs(own.values), network.branches)
        stiffness = stiffness * branch_kv**2 * self.weight / self.base_mva
        is_lifted = stiffness > _STIFF_PU
        for piece in self._pieces:
            for port, _ in piece.law.draws if len(piece.members.part.terminals) > 1 else ():
                is_lifted[piece.members.part.ports[port].branches] = True
        lifted = np.flatnonzero(is_lifted & (branch_kv > 0))
        unit_ka = self.base_mva / (self.weight * branch_kv[lifted])
        unknowns = self._add_unknowns(lifted, unit_ka)

        per_unit = equations.per_unit[:, 0]
        leaving = Matrix(nodes, rows, turns.conj() * per_unit[nodes])
        scale = 1 / np.maximum(1.0, stiffness[lifted] * 1e-3)
        self._sink = Matrix.joined(
            [leaving.only(~is_lifted[rows]), Matrix.of(unknowns, lifted, scale / unit_ka)]
        )
        linear, carried = admittance @ voltages, Matrix.of(lifted, unknowns, unit_ka)
        self._currents = Matrix.joined([linear.only(~is_lifted[linear.rows]), carried])
        sources = equations.sources[:, 0]
        self._sources = np.where(is_lifted, 0.0, sources)
        i, j, support = Matrix.of_sparse(equations.supports)
        whole = Matrix.joined(
            [
                self._sink @ linear,
                leaving @ carried,
                Matrix.of(unknowns, unknowns, -scale),
                Matrix(i, j, support * per_unit[i] * network.node_kv[j]),
            ]
        )
        constant = self._sink.values * sources[self._sink.columns]
        for part, turn in enumerate((1.0, -1j)):
            half = real_part(whole, turn)
            problem.linear.append(half._replace(rows=2 * half.rows + part))
            problem.constants.append((2 * self._sink.rows + part, (constant * turn).real))

    def _add_unknowns(self, lifted: np.ndarray, unit_ka: np.ndarray) -> np.ndarray:
        """Make the variables and their rows. Returns the complex unknowns of the `lifted`."""
        solution, problem, nodes = self.solution, self.problem, self.network.size
        first = (solution.equations.size + 1) // 2
        start = np.zeros(2 * (first + len(lifted)))
        start[: len(solution.z)] = solution.z[:, 0]
        if solution.solved[0]:
            start[2 * first :] = (solution.currents[lifted, 0] / unit_ka).view(float)
        active = np.arange(len(start)) >= 2 * first
        active[: 2 * nodes] = np.repeat(self.alive, 2)
        for piece in self._pieces:
            active[piece.own[:, piece.members.facts["alive"][:, 0] > 0]] = True
        voltage = start[: 2 * nodes].view(complex).copy()
        self.is_polar = self.alive & (abs(voltage) > _POLAR_ABOVE_PU)
        k = problem.polar = 2 * np.flatnonzero(self.is_polar)
        start[k], start[k + 1] = abs(voltage[k // 2]), np.angle(voltage[k // 2])
        problem.variables.add(len(start), -np.inf, np.inf, start, active)
        problem.variables.low[k] = LEAST_VOLTAGE_PU
        problem.rows.add(len(start), 0.0, 0.0, active=active)
        return first + np.arange(len(lifted))

    def add_law(self, piece: Piece, controls: Mapping[str, np.ndarray]) -> None:
        """`controls` are variables, in per unit, that take the place of powers that it reports."""
        equations, law, members = self.solution.equations, piece.law, len(piece.members)
        graph = law.system.graph.copy()
        outputs = [node for pair in law.draws.values() for node in pair]
        outputs += [*law.system.conditions, *(share.residual for share in law.shares)]
        if not outputs:
            return
        inputs = [graph.leaf(key) for key in piece.code.inputs]
        freed = {graph.node(law.reports[key]): graph.leaf(("control", key)) for key in controls}
        outputs = graph.substitute(outputs, freed)

        def own(matrix: Matrix, first: int, count: int) -> Matrix:
            keep = (first <= matrix.rows) & (matrix.rows < first + count * members)
            return matrix.only(keep).moved(-first)

        def parameter(key: Any) -> Real:
            return piece.settings[key[1]] if key[0] == "memory" else piece.members.value(key)

        draws, residuals = (
            own(Matrix.of_sparse(m).transposed, piece.first_output, len(outputs)).transposed
            for m in (equations.draws, equations.residuals)
        )
        reads = own(Matrix.of_sparse(equations.reads), piece.first_input, len(inputs))
        offsets = equations.offsets[piece.first_input :][: len(inputs) * members, 0]
        for leaf, variables in zip(freed.values(), controls.values()):
            rows = len(inputs) * members + np.arange(members)
            reads = Matrix.joined([reads, Matrix.of(rows, variables, self.base_mva)])
            inputs, offsets = [*inputs, leaf], np.append(offsets, np.zeros(members))
        writes = Matrix.joined([onto_rows(self._sink @ draws), residuals])
        self.problem.terms.append(
            Terms(graph, inputs, outputs, parameter, members, reads, offsets, writes)
        )

    def voltage_form(self, form: Form) -> Matrix:
        """A form of node voltages, in kV, on the complex unknowns."""
        rows, nodes, values = Matrix.of_sparse(form.on_nodes)
        return Matrix(rows, nodes, values * self.network.node_kv[nodes]).only(self.alive[nodes])

    def add_power(
        self,
        pins: np.ndarray,
        output: Callable[..., Real],
        rows: Any,
        parameters: Sequence[np.ndarray] = (),
    ) -> None:
        """Add to `rows` each member's `output(S, *parameters)`; S is in per unit, into its pins."""
        network, members = self.network, len(pins)
        reads, offsets = [], []
        for conductor in pins.T:
            voltage = self.voltage_form(network.form(nodes=network.pin_node[conductor]))
            picked = Matrix.of_sparse(network.pin_currents(conductor).on_branches)
            current, constant = picked @ self._currents, np.zeros(members, complex)
            np.add.at(constant, picked.rows, picked.values * self._sources[picked.columns])
            reads += [real_part(form, turn) for form in (voltage, current) for turn in (1, -1j)]
            offsets += [np.zeros(2 * members), constant.real, constant.imag]

        def expression(inputs: list[Real], *fixed: Real) -> list[Real]:
            each = (inputs[k : k + 4] for k in range(0, len(inputs), 4))
            power = sum((Complex(e, f) * Complex(i, -j) for e, f, i, j in each), Complex(0.0))
            return [output(power * (self.weight / self.base_mva), *fixed)]

        writes = [Matrix.of(rows, np.arange(members))]
        self.problem.terms.append(
            Terms.traced(expression, parameters, reads, writes, members, np.concatenate(offsets))
        )
