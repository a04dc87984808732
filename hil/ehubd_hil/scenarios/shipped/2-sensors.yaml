version: 1
scenarios:
  sensor-bad-status:
    about: A room sensor shows a plausible value with a bad status. Only that room is released, and the others go on with fresh plans.
    steps:
      - break_sensor: {target: first zone, how: bad_status}
      - expect: {plc: first zone, at_rest: first zone, fault: sensor, on: first zone, within: 4 passes + 1 min}
      - expect: {plc: first zone, fresh_plans: 1, within: 1 step}

  sensor-nan:
    about: A tank sensor reads NaN. Only that hub's machines are released.
    steps:
      - break_sensor: {target: first tank, how: nan}
      - expect: {plc: first hub, fault: sensor, on: first tank, within: 4 passes + 1 min, for: 5 passes}

  sensor-zero:
    about: A room sensor reads 0.0. Only that room is released, with a neutral setpoint.
    steps:
      - break_sensor: {target: last zone, how: zero}
      - expect: {plc: last zone, at_rest: last zone, fault: sensor, on: last zone, within: 4 passes + 1 min, for: 5 passes}

  sensor-spike:
    about: A room sensor jumps by 9 K just as a cycle reads it. The plan ignores the spike, and nothing is released.
    steps:
      - wait_for_cycle: 5 s
      - break_sensor: {target: first zone, how: spike}
      - wait: 10 s
      - mend
      - expect: {fresh_plans: 1, within: 1 step}
      - expect: {plc: nothing, true_readings: first zone, for: 2 passes}

  sensor-missing-node:
    about: A room sensor's node does not exist when the daemon starts. All else is controlled, and that room joins once its node appears.
    before:
      - break_sensor: {target: first zone, how: missing}
    steps:
      - expect: {plc: first zone, source: plan, fault: sensor, on: first zone, within: 1 step, for: 3 passes}

  sensor-stuck-room:
    about: A room sensor sticks below the band, which calls for full heat for ever. The room is released before it passes its hard limit.
    pass_seconds: 180
    before:
      - only_if: {target: first zone, commanded_by: [percent, thermostat]}
      - cool: {target: first zone, by_k: 1.5}
      - break_sensor: {target: first zone, how: stuck}
    steps:
      - expect: {plc: nothing, within: 1 step}
      - expect: {plc: first zone, fault: sensor, on: first zone, within: 24 h}

  sensor-stuck-tank:
    about: A tank sensor sticks inside the band. That hub is released before the tank passes a hard limit.
    pass_seconds: 120
    before:
      - only_if: {target: first heat pump, commanded_by: [power, limit, enable, sg_ready]}
      - keep_busy: first heat pump
    steps:
      - expect: {plc: nothing, source: plan, within: 1 step}
      - break_sensor: {target: first tank, how: stuck}
      - expect: {plc: first hub, fault: sensor, on: first tank, within: 6 h}

  sensor-weather-and-demand:
    about: The ambient sensor and a demand meter fail. Forecasts stand in for them, and nothing is released.
    steps:
      - break_sensor: [first ambient sensor, first demand meter]
      - expect: {plc: nothing, fault: sensor, on: [first ambient sensor, first demand meter], within: 4 passes + 1 min}
      - expect: {plc: nothing, source: plan, for: 1 step}
