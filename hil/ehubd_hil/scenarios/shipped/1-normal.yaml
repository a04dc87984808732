version: 1
scenarios:
  normal:
    about: Nothing goes wrong. The daemon keeps every actuator, on a fresh plan each step.
    steps:
      - expect: {plc: nothing, source: plan, no_fault: [link, sensor, limit, actuator, planner], for: 2 steps}
      - expect_regular_cycles

  shadow-mode:
    about: In shadow mode the daemon plans and records, and writes nothing.
    site: {mode: shadow}
    steps:
      - expect: {fresh_plans: 2, within: 3 steps}
      - expect_no_writes
