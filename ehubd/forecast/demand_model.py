"""The demand model: a heating curve and a neural net, corrected by the autocorrelation of their errors.

Both parts are drawn toward what is usual, the more so the fewer and the noisier the data are. So one
model serves from the first reading on, and there is no moment at which it switches.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ehubd.forecast.cache_file import from_list
from ehubd.forecast.features import (
    INPUTS,
    LOOKBACK_DAYS,
    REGRESSORS,
    SEASON_INPUTS,
    Conditions,
    Errors,
    usual_coefficients,
)
from ehubd.forecast.neural_net import NeuralNet
from ehubd.forecast.steps import Slots, Steps
from ehubd.timeseries.plausible import error_codes
from ehubd.timeseries.series import Floats

_HISTORY_DAYS = 400
_HISTORY_STEPS = 60_000
_SEASONAL_HOURS = 300 * 24
"""With less history, the time of year would only explain away the weather."""
_MAX_ROWS = 10_000
_FITTED_LEADS = 8
# Penalties, in hours of data for each unit of the relative error's variance.
_NEURAL_NET_PENALTY = 100.0
_CORRECTION_PENALTY = 30.0


def history_steps(steps: Steps) -> int:
    """Return how many steps the model learns from."""
    return min(_HISTORY_DAYS * steps.per_day, _HISTORY_STEPS)


@dataclass(frozen=True, eq=False)
class DemandModel:
    """Demand = scale_kw × (heating curve + neural net + coefficients · regressors)."""

    scale_kw: float
    neural_net: NeuralNet
    coefficients: Floats
    """A row for each step of the horizon."""
    hours: float = 0
    """Of data behind it."""
    trained_at: int = 0
    """The slot before which those data end."""

    @classmethod
    def untrained(cls, typical_kw: float, steps: Steps, horizon_steps: int) -> "DemandModel":
        leads = steps.hours * np.arange(1.0, horizon_steps + 1)
        return cls(typical_kw, NeuralNet.blank(INPUTS), usual_coefficients(leads))

    def due_at(self, steps: Steps) -> int:
        """Return the slot of the next training: when data have grown by an eighth, and at least daily."""
        return self.trained_at + steps.count(min(max(self.hours / 8, 2), 24))

    def predict(self, conditions: Conditions, demand_kw: Floats, origins: Slots) -> Floats:
        """Return origins × horizon in kW. An origin is the position of the first step to forecast."""
        base, errors = self._errors(conditions, demand_kw)
        horizon = len(self.coefficients)
        targets = origins[:, None] + np.arange(horizon)
        regressors = errors.regressors(np.repeat(origins, horizon), targets.ravel())
        correction = (regressors.reshape(len(origins), horizon, -1) * self.coefficients).sum(axis=2)
        return np.asarray(np.maximum((self.scale_kw or 1) * (base[targets] + correction), 0))

    def trained(self, conditions: Conditions, demand_kw: Floats) -> "DemandModel":
        """Return the model after learning from a history, in which NaN is unknown."""
        steps, end = conditions.steps, len(demand_kw)
        if not np.isfinite(demand_kw).any():
            return self
        start = max(0, int(np.isfinite(demand_kw).argmax()) - LOOKBACK_DAYS * steps.per_day)
        conditions, demand_kw = conditions.part(start, end), _without_spikes(demand_kw[start:])
        known = np.flatnonzero(np.isfinite(demand_kw))
        scale_kw = float(demand_kw[known].sum() / conditions.heating[known].sum())
        model = replace(
            self, scale_kw=scale_kw, hours=len(known) * steps.hours, trained_at=conditions.first + end - start
        )
        if scale_kw < 1e-6:  # as in summer, with the heating off
            return replace(
                DemandModel.untrained(0, steps, len(self.coefficients)),
                hours=model.hours,
                trained_at=model.trained_at,
            )
        relative = demand_kw / scale_kw
        # Until about two days of data outweigh it, the base is taken to be 10 % off.
        misfit = np.mean((relative - self._base(conditions))[known] ** 2)
        variance = float(misfit * model.hours + 0.1**2 * 48) / (model.hours + 48)
        weights = 1 + 3 * np.exp((known - known[-1]) / (14 * steps.per_day))  # recent weeks count more
        afresh = model.hours > max(2 * self.hours, 96) or model._seasonal != self._seasonal
        neural_net = self.neural_net.trained(
            model._inputs(conditions)[known],
            (relative - conditions.heating)[known],
            weights,
            decay=_NEURAL_NET_PENALTY * variance / model.hours,
            rounds=1500 if afresh else 120,
        )
        model = replace(model, neural_net=neural_net)
        return replace(model, coefficients=model._correction(conditions, demand_kw, variance))

    def as_document(self) -> dict[str, Any]:
        """Return the model as plain data."""
        return {
            "scale_kw": self.scale_kw,
            "hours": self.hours,
            "trained_at_step": self.trained_at,
            "hidden_weights": self.neural_net.hidden.ravel().tolist(),
            "output_weights": self.neural_net.output.tolist(),
            "coefficients": self.coefficients.ravel().tolist(),
        }

    def restored(self, document: dict[str, Any]) -> "DemandModel":
        """Return a stored model of this one's shape. Raise ValueError if it is not one."""
        scale_kw, hours = numbers = from_list([document["scale_kw"], document["hours"]])
        hidden = from_list(document["hidden_weights"]).reshape(self.neural_net.hidden.shape)
        output = from_list(document["output_weights"]).reshape(self.neural_net.output.shape)
        coefficients = from_list(document["coefficients"]).reshape(self.coefficients.shape)
        if any(np.isnan(part).any() for part in (numbers, hidden, output, coefficients)):
            raise ValueError("the model has gaps")
        if hours < 0 or not (scale_kw == 0 or scale_kw >= 1e-6):
            raise ValueError("the model's scale or hours are impossible")
        return DemandModel(
            float(scale_kw),
            NeuralNet(hidden, output),
            coefficients,
            float(hours),
            int(document["trained_at_step"]),
        )

    @property
    def _seasonal(self) -> bool:
        return self.hours >= _SEASONAL_HOURS

    def _inputs(self, conditions: Conditions) -> Floats:
        return (
            conditions.inputs
            if self._seasonal
            else conditions.inputs * (np.arange(INPUTS) < INPUTS - SEASON_INPUTS)
        )

    def _base(self, conditions: Conditions) -> Floats:
        return conditions.heating + self.neural_net(self._inputs(conditions))

    def _errors(self, conditions: Conditions, demand_kw: Floats) -> tuple[Floats, Errors]:
        """With no scale to go by, the base is zero and the correction alone carries readings forward."""
        base = self._base(conditions) * bool(self.scale_kw)
        return base, Errors(conditions, base, demand_kw / (self.scale_kw or 1) - base)

    def _correction(self, conditions: Conditions, demand_kw: Floats, variance: float) -> Floats:
        """Fit a ridge regression for some leads, most of them short, and interpolate between them."""
        steps, horizon = conditions.steps, len(self.coefficients)
        base, errors = self._errors(conditions, demand_kw)
        known = np.flatnonzero(np.isfinite(demand_kw))
        rows = np.random.default_rng(0).choice(known, _MAX_ROWS, False) if len(known) > _MAX_ROWS else known
        usual = DemandModel.untrained(0, steps, horizon).coefficients
        # The neural net's errors on the first weeks of its own training data look smaller than they are.
        penalty = _CORRECTION_PENALTY * variance * (1 + 500 / self.hours) * len(rows) / self.hours
        leads = np.unique(np.geomspace(1, horizon, _FITTED_LEADS).round().astype(int)) - 1
        changes = []
        for lead in leads:
            targets = rows[rows > known[0] + lead]
            regressors = errors.regressors(targets - lead, targets)
            left = demand_kw[targets] / self.scale_kw - base[targets] - regressors @ usual[lead]
            gram = regressors.T @ regressors + penalty * np.eye(REGRESSORS)
            changes.append(np.linalg.solve(gram, left @ regressors))
        between = [np.interp(np.arange(horizon), leads, column) for column in np.transpose(changes)]
        return usual + np.transpose(between)


def without_faults(demand_kw: Floats, expected_kw: float) -> Floats:
    """Drop a meter's error codes, and lone readings far above both the others and what is expected.

    Demand that stays at a new level is believed from its third step on.
    """
    demand_kw = np.where(error_codes(demand_kw, usual=expected_kw or None), np.nan, demand_kw)
    sizes_kw = np.sort(np.abs(demand_kw[np.abs(demand_kw) > 0]))
    if len(sizes_kw) >= 6:
        limit_kw = 3 * max(sizes_kw[-3 - len(sizes_kw) // 500], expected_kw)
    else:
        limit_kw = 100 * max([expected_kw, *sizes_kw[:1][: len(sizes_kw) - 1]]) or np.inf
    return np.where(np.abs(demand_kw) > limit_kw, np.nan, demand_kw)


def _without_spikes(demand_kw: Floats) -> Floats:
    """Drop readings far above all others, one of which could spoil a year of training."""
    if not len(positive := demand_kw[demand_kw > 0]):
        return np.maximum(demand_kw, 0)
    limit_kw = 3 * np.quantile(positive, 0.99, method="lower")
    return np.where(demand_kw > limit_kw, np.nan, np.maximum(demand_kw, 0))
