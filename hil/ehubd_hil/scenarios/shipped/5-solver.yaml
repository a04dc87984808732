version: 1
scenarios:
  solver-crash:
    about: The solver's process dies. The last plan is held for that step, and a new process makes the next.
    site: {safety: {max_held_steps: 1}}
    steps:
      - break_solver: crash
      - expect: {plc: nothing, source: held, fault: planner, within: 1 step, for: 2 passes}

  solver-hang:
    about: The solver never returns. It is killed at its deadline, and the last plan is held.
    site: {safety: {max_held_steps: 1}}
    steps:
      - break_solver: hang
      - expect: {plc: nothing, source: held, fault: planner, within: 1 step, for: 2 passes}

  solver-nan:
    about: Every plan holds NaN. None is applied; the last good plan is held for as long as allowed, then all is released.
    site: {safety: {max_held_steps: 1}}
    steps:
      - break_solver: nan
      - expect: {plc: nothing, source: held, fault: planner, within: 1 step, for: 0.7 steps}
      - expect: {plc: everything, at_rest: everything, source: released, within: 0.3 steps + 3 passes}
