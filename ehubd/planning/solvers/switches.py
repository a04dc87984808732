"""The variables and rows that make a series of a sparse programme either off or above its minimum."""

import numpy as np

from ehubd.planning.solvers.sparse import Builder
from ehubd.statement import Floats, Indices, Switch


def add_switch(
    builder: Builder, switch: Switch, power: Indices, minimums: Floats, bounds: tuple[Floats, Floats]
) -> tuple[Indices, Indices]:
    """Switch the variables `power`, and return those for being on and, if they matter, for starting.

    `minimums` and `bounds` are those of an Input. In a step whose minimum is zero, on is a pause.
    """
    (lower, upper), steps = bounds, len(power)
    zero = np.zeros(steps)
    on = builder.variables(lower > 0, (upper > 0) | (minimums == 0), binary=True)
    for rows, level in ((builder.rows(zero, np.inf), minimums), (builder.rows(-np.inf, zero), upper)):
        builder.add(rows, 1, power)
        builder.add(rows, -level, on)
    if not switch.start_cost and switch.min_on_steps == switch.min_off_steps == 1:
        return on, np.arange(0)
    starts, step = builder.variables(zero, 1, linear=switch.start_cost), np.arange(steps)
    rows = builder.rows(-1.0 * switch.was_on * (step == 0), np.inf)
    builder.add(rows, 1, starts)
    builder.add(rows, -1, on)
    builder.add(rows[1:], 1, on[:-1])
    # A recent start means on now; and being on a pause ago rules out any start since.
    age, pause = step[:, None] - step, switch.min_off_steps
    rows = builder.rows(-np.inf, zero)
    builder.add(rows[:, None], (age >= 0) & (age < switch.min_on_steps), starts)
    builder.add(rows, -1, on)
    rows = builder.rows(-np.inf, 1.0 - switch.was_on * (step < pause))
    builder.add(rows[:, None], (age >= 0) & (age < pause), starts)
    builder.add(rows[pause:], 1, on[: max(steps - pause, 0)])
    return on, starts
