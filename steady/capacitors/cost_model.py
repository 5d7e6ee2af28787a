"""A model of the cost, taken about one plan by a power flow for each column.

Near a plan, currents and margins are close to linear in the units' kvar q. So the cost is

    g.q + q.H.q + sum over levels |d + D q| + penalty * max(0, -least of (m + M q)).
"""

from __future__ import annotations

import numpy as np

from .evaluation import Evaluator, Scores, joined
from .space import Plan, Space

_PENALTY = 4.0  # times the cost, for one violation


def _in_the_way(
    margins: np.ndarray, slopes: np.ndarray, labels: np.ndarray, space: Space
) -> np.ndarray:
    """The few margins that matter, the least first.

    They are the most broken of each label, and those that more or less of one column, or of one
    site, would break first.
    """
    rising = np.argsort(margins, kind="stable")
    worst = rising[np.unique(labels[rising], return_index=True)[1]]
    rows = [worst[margins[worst] < 0]]
    room = np.where(margins < 0, np.inf, margins + 1e-6)[:, None]
    for along in (slopes, slopes.reshape(len(slopes), -1, space.width).sum(axis=2)):
        for share in (along / room, -along / room):
            reached = share.max(axis=0) * space.kvar[-1] * space.banks > 1
            rows.append(share.argmax(axis=0)[reached])
    found = np.unique(np.concatenate(rows))
    return found[np.argsort(margins[found], kind="stable")]


class CostModel:
    """In units of the cost of losses and units at the plan that it was taken about.

    `cones` and `penalties` are affine: row 0 is the constant, and row 1 + k the slope of column k.
    """

    def __init__(self, evaluator: Evaluator, space: Space, plan: Plan) -> None:
        at, step = space.by_column(plan), space.kvar[-1] / 10
        self.near = evaluator.respond(space.by_leg(at))
        here = evaluator.scores_of(space.by_leg(at), self.near)
        moved, curvature = self._probe(evaluator, space.by_leg(at + step * np.eye(space.columns)))

        def affine(before: np.ndarray, after: np.ndarray) -> np.ndarray:
            slopes = (after - before) / step
            return np.hstack([before - slopes @ at, slopes]).T.copy()

        scale = max(float(here.smooth[0]), 1e-9)
        self.hessian = curvature / (step**2 * scale)
        slope = (moved.smooth - here.smooth) / (step * scale) - step * np.diag(self.hessian)
        self.gradient = slope - 2 * self.hessian @ at[:, 0]
        self.gradient[np.isinf(moved.cost)] = 1 / space.kvar[1]  # no power flow there: keep away
        self.site_cost = evaluator.settings.site_cost / scale

        count = here.unbalance.size if evaluator.settings.unbalance_weight else 0
        cones = (s.unbalance.reshape(-1, len(s.cost))[:count] / scale for s in (here, moved))
        self.cones = affine(*cones)
        self.steepness = space.kvar[-1] * np.linalg.norm(self.cones[1:, :4], axis=1).mean()

        slopes, labels = (moved.margins - here.margins) / step, evaluator.alike_margins(self.near)
        rows = _in_the_way(here.margins[:, 0], slopes, labels, space)
        self.penalties = -_PENALTY * affine(here.margins[rows], moved.margins[rows])

    def _probe(self, evaluator: Evaluator, kvar: np.ndarray) -> tuple[Scores, np.ndarray]:
        """The scores of plans nearby, and the cost of the loss that their added currents cause."""
        batches = evaluator.batches(kvar)
        responses = [evaluator.respond(batch, self.near) for batch in batches]
        curvature, settings = np.zeros((kvar.shape[1],) * 2), evaluator.settings
        for k, (level, hours) in enumerate(zip(evaluator.levels, evaluator.loss_hours)):
            added = [
                np.hstack([each[k].currents[order] for each in responses]) - currents
                for order, currents in enumerate(self.near[k].currents)
            ]
            price = settings.present_per_mwh * hours
            curvature += price * level.curvature(added, settings.neutral_weight)
        return joined(map(evaluator.scores_of, batches, responses)), curvature

    def smooth(self, q: np.ndarray) -> np.ndarray:
        """The cost of losses and units, up to a constant, for `q` (plans, columns)."""
        return ((q @ self.hessian + self.gradient) * q).sum(axis=1)

    def unbalance(self, q: np.ndarray, tip: float) -> np.ndarray:
        """With each cone's tip rounded off."""
        squares = (self.cones[0] + q @ self.cones[1:]) ** 2
        return np.sqrt(squares.reshape(len(q), -1, 4).sum(axis=2) + tip**2).sum(axis=1)
