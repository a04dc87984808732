"""The cheapest heating of a whole run, for a plant and a future that are known.

    minimise    Σ price × hours × (pump heat / COP(tank) + boiler heat)  +  penalties for leaving the bands
    subject to  the linear plant, pump heat ≤ full power × COP(tank), and the heat stored in the end.

The COP is linear in the tank's mean temperature over a step, so all constraints are linear. Only the bill is
not, and it is not convex either. Frank and Wolfe's method finds a local optimum: solve the linear programme
of the bill's gradient, and go as far toward its answer as pays.
"""

from dataclasses import dataclass
from typing import NamedTuple

import clarabel
import numpy as np
from scipy import sparse

from bench.clairvoyant_plant import Linear
from ehubd_hil.plant.arrays import Floats
from ehubd_hil.plant.layout import Layout

PENALTY_KWH_PER_KH = 100.0
"""A kelvin-hour outside a band costs as much as this much electricity at the mean price."""
MOST_ROUNDS = 12
TOLERANCE = 1e-4
"""Rounds end once one saves less than this share of the cost."""


class Schedule(NamedTuple):
    """A row is a step. Powers are of heat, and temperatures those at the step's end."""

    state_c: Floats
    outside_k: Floats
    """How far each state is outside its band."""
    zones_kw: Floats
    draws_kw: Floats
    pumps_kw: Floats
    boilers_kw: Floats


@dataclass(frozen=True)
class Programme:
    """Arrays over time have a row a step, and a column for each state or hub."""

    layout: Layout
    model: Linear
    hours: float
    price_per_kwh: Floats
    start_c: Floats
    drift_k: Floats
    """What weather, people and uncontrolled demand do to each state."""
    low_c: Floats
    high_c: Floats
    end_kwh: float
    """The least heat in store at the end, counted from 0 °C."""
    cop_at_0_c: Floats
    cop_per_k: Floats
    zone_max_kw: Floats
    pump_max_electric_kw: Floats
    boiler_max_kw: Floats

    def tanks_c(self, schedule: Schedule) -> Floats:
        """Return each tank's temperature at the start, and at the end of each step."""
        return np.vstack([self.start_c, schedule.state_c])[:, -len(self.layout.hubs) :]

    def cop(self, schedule: Schedule) -> Floats:
        tanks_c = self.tanks_c(schedule)
        return self.cop_at_0_c + self.cop_per_k * (tanks_c[:-1] + tanks_c[1:]) / 2

    def cost(self, schedule: Schedule) -> float:
        electric_kw = (schedule.pumps_kw / self.cop(schedule) + schedule.boilers_kw).sum(axis=1)
        return float(self.hours * self.price_per_kwh @ electric_kw + self._penalty * schedule.outside_k.sum())

    def solve(self, near: Schedule | None = None) -> Schedule:
        """Return a local optimum, starting from the gradient at a schedule, or else at cool tanks."""
        steps, hubs = len(self.price_per_kwh), len(self.layout.hubs)
        states = len(self.start_c)
        widths = (states, states, len(self.layout.zones), len(self.layout.links), hubs, hubs)
        zero = Schedule(*(np.zeros((steps, width)) for width in widths))
        constraints, settings = self._constraints(zero), clarabel.DefaultSettings()
        settings.verbose, settings.max_threads, settings.tol_gap_rel = False, 1, TOLERANCE / 100
        no_squares = sparse.csc_matrix((steps * sum(widths),) * 2)

        def vertex(at: Schedule) -> Schedule:
            found = clarabel.DefaultSolver(
                no_squares, _flat(self._gradient(at)), *constraints, settings
            ).solve()
            if found.status not in (clarabel.SolverStatus.Solved, clarabel.SolverStatus.AlmostSolved):
                raise RuntimeError(f"the clairvoyant's programme was not solved: {found.status}")
            parts = np.split(np.array(found.x), steps * np.cumsum(widths)[:-1])
            return Schedule(*(part.reshape(steps, -1) for part in parts))

        cool_c = np.where(np.isfinite(self.low_c), self.low_c, 0)
        best = vertex(near or zero._replace(state_c=cool_c))
        for _ in range(MOST_ROUNDS):
            cost, ends = self.cost(best), list(zip(best, vertex(best), strict=True))
            between = (Schedule(*(a + share * (b - a) for a, b in ends)) for share in np.linspace(0, 1, 21))
            best = min(between, key=self.cost)
            if cost - self.cost(best) <= TOLERANCE * abs(cost):
                break
        return best

    @property
    def _penalty(self) -> float:
        return PENALTY_KWH_PER_KH * self.hours * float(np.abs(self.price_per_kwh).mean())

    def _gradient(self, at: Schedule) -> Schedule:
        cop, per_kw = self.cop(at), self.hours * self.price_per_kwh[:, None]
        half_per_k = -per_kw * at.pumps_kw * self.cop_per_k / cop**2 / 2
        per_k = np.zeros_like(at.state_c)
        per_k[:, -cop.shape[1] :] = half_per_k
        per_k[:-1, -cop.shape[1] :] += half_per_k[1:]
        return Schedule(
            state_c=per_k,
            outside_k=np.full_like(per_k, self._penalty),
            zones_kw=np.zeros_like(at.zones_kw),
            draws_kw=np.zeros_like(at.draws_kw),
            pumps_kw=per_kw / cop,
            boilers_kw=per_kw * np.ones_like(cop),
        )

    def _constraints(self, zero: Schedule) -> tuple[sparse.csc_matrix, Floats, list[object]]:
        """Return Clarabel's rows, limits and cones, on a schedule's fields one after the other."""
        layout, model, steps = self.layout, self.model, len(self.price_per_kwh)
        size = len(_flat(zero))
        ends = np.cumsum([0, *(field.size for field in zero)])
        state, outside, zones, draws, pumps, boilers = (
            sparse.eye(field.size, size, first, format="csr")
            for field, first in zip(zero, ends[:-1], strict=True)
        )

        def each_step(matrix: Floats, lag: int = 0) -> sparse.csr_matrix:
            return sparse.kron(sparse.eye(steps, k=-lag), sparse.csr_matrix(matrix), "csr")

        def sums(owners: np.ndarray, count: int) -> sparse.csr_matrix:
            return each_step(np.eye(count)[owners].T)

        hubs, buildings = len(layout.hubs), len(layout.buildings)
        hub_of_link = np.array([layout.hubs.index(hub) for _, hub in layout.links], int)
        floor_gain, tank_gain = np.split(model.gain, [len(layout.zones)], axis=1)
        dynamics = (
            state
            - each_step(model.transition, lag=1) @ state
            - each_step(floor_gain) @ zones
            - each_step(tank_gain) @ (pumps + boilers - sums(hub_of_link, hubs) @ draws)
        )
        drift_k = self.drift_k.copy()
        drift_k[0] += model.transition @ self.start_c
        supply = (
            sums(layout.building_of_link, buildings) @ draws
            - sums(layout.building_of_zone, buildings) @ zones
        )

        half_tank = np.eye(len(self.start_c))[-hubs:] / 2
        mean_tanks = (each_step(half_tank) + each_step(half_tank, lag=1)) @ state
        capacity = pumps - sparse.diags((self.pump_max_electric_kw * self.cop_per_k).ravel()) @ mean_tanks
        banded = np.isfinite(self.low_c).ravel()
        at_most = (
            (capacity, (self.pump_max_electric_kw * self.cop(zero)).ravel()),
            ((state - outside)[banded], self.high_c.ravel()[banded]),
            ((-state - outside)[banded], -self.low_c.ravel()[banded]),
            (-sparse.csr_matrix(model.kwh_per_k) @ state[-len(self.start_c) :], [-self.end_kwh]),
            (zones, np.tile(self.zone_max_kw, steps)),
            (boilers, np.tile(self.boiler_max_kw, steps)),
            *((-field, np.zeros(field.shape[0])) for field in (outside, zones, draws, pumps, boilers)),
        )
        rows = sparse.vstack([dynamics, supply, *(rows for rows, _ in at_most)], "csc")
        equal_to = np.append(drift_k, np.zeros(steps * buildings))
        limits = np.concatenate([equal_to, *(limits for _, limits in at_most)])
        cones = [clarabel.ZeroConeT(len(equal_to)), clarabel.NonnegativeConeT(len(limits) - len(equal_to))]
        return rows, limits, cones


def _flat(schedule: Schedule) -> Floats:
    return np.concatenate([field.ravel() for field in schedule])
