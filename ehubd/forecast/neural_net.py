"""A small feed-forward neural net in numpy: one hidden layer of tanh units beside a linear path."""

from dataclasses import dataclass

import numpy as np

from ehubd.timeseries.series import Floats

HIDDEN = 24
_BATCH = 256
_RATE = 0.01


@dataclass(frozen=True, eq=False)
class NeuralNet:
    """Output = [tanh(inputs · hidden), inputs] · output. A constant input serves as the bias."""

    hidden: Floats
    output: Floats

    @classmethod
    def blank(cls, inputs: int) -> "NeuralNet":
        """Return a neural net whose output is zero, always the same one."""
        return cls(
            np.random.default_rng(0).normal(0, inputs**-0.5, (inputs, HIDDEN)), np.zeros(HIDDEN + inputs)
        )

    def __call__(self, inputs: Floats) -> Floats:
        return np.asarray(
            np.tanh(inputs @ self.hidden) @ self.output[:HIDDEN] + inputs @ self.output[HIDDEN:]
        )

    def trained(
        self, inputs: Floats, targets: Floats, weights: Floats, decay: float, rounds: int
    ) -> "NeuralNet":
        """Go on from these weights by Adam, on rows drawn in proportion to `weights`.

        It minimises the mean squared error plus `decay` times the squared distance from the blank one.
        """
        cumulative = np.cumsum(weights)
        draws = np.random.default_rng(len(targets)).random(rounds * _BATCH) * cumulative[-1]
        batches = np.searchsorted(cumulative, draws).reshape(rounds, _BATCH)
        blank = NeuralNet.blank(inputs.shape[1])
        anchor, flat = np.append(blank.hidden, blank.output), np.append(self.hidden, self.output)
        # Views, which follow the updates of `flat`.
        result = NeuralNet(flat[: self.hidden.size].reshape(self.hidden.shape), flat[self.hidden.size :])
        mean, square = np.zeros_like(flat), np.zeros_like(flat)
        for done, rows in enumerate(batches):
            gradient = result._gradient(inputs[rows], targets[rows]) + decay * (flat - anchor)
            mean += 0.1 * (gradient - mean)
            square += 0.01 * (gradient**2 - square)
            # The rate rises at first, so as not to shake what was learned, and falls to zero.
            rate = _RATE * min((done + 1) / 10, 1) * (1 - done / rounds)
            flat -= rate * mean / (np.sqrt(square / (1 - 0.99 ** (done + 1))) + 1e-8)
        return result

    def _gradient(self, inputs: Floats, targets: Floats) -> Floats:
        units = np.tanh(inputs @ self.hidden)
        errors = (units @ self.output[:HIDDEN] + inputs @ self.output[HIDDEN:] - targets) / len(targets)
        hidden = (inputs.T * errors) @ (1 - units**2) * self.output[:HIDDEN]
        return np.concatenate([hidden.ravel(), errors @ units, errors @ inputs])
