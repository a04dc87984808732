version: 1
scenarios:
  forecast-stale:
    about: The weather file stops being updated, and its rows run out. Plans go on with persistence, and a fault says so.
    pass_seconds: 120
    before:
      - weather_file: good
    steps:
      - expect: {plc: nothing, source: plan, no_fault: forecast, within: 1 step}
      - weather_file: stale
      - expect: {plc: nothing, source: plan, fault: forecast, within: 3 steps}
      - mend
      - expect: {plc: nothing, no_fault: forecast, within: 3 steps}

  forecast-missing:
    about: The weather file does not exist. Plans are made with persistence, and a fault says so.
    before:
      - weather_file: missing
    steps:
      - expect: {plc: nothing, source: plan, fault: forecast, within: 1 step, for: 2 passes}

  clocks-spring-forward:
    about: Daylight-saving time begins. No step is lost, and the tariff follows local time.
    start: spring forward
    pass_seconds: 120
    steps:
      - expect: {plc: nothing, source: plan, for: 2 steps + 1 h}
      - expect_regular_cycles

  clocks-fall-back:
    about: Daylight-saving time ends. The doubled hour has its own cycles, and the tariff follows local time.
    start: fall back
    pass_seconds: 120
    steps:
      - expect: {plc: nothing, source: plan, for: 2 steps + 1 h}
      - expect_regular_cycles

  clock-step-forward:
    about: The machine's clock is set forward in mid-step. Control is kept, and cycles go on by the new time.
    steps:
      - step_clock: {forward: 2 h + 7 min}
      - expect: {plc: nothing, for: 0.5 steps}
      - expect: {plc: nothing, fresh_plans: 1, within: 1 step}
      - expect_event: clock

  clock-step-back:
    about: The machine's clock is set back in mid-step. Control is kept, and cycles do not wait for the old time.
    steps:
      - step_clock: {back: 2 h + 7 min}
      - expect: {plc: nothing, for: 0.5 steps}
      - expect: {plc: nothing, fresh_plans: 1, within: 1 step}
      - expect_event: clock

  cold-start:
    about: Rooms and tanks start below their hard limits. The PLC heats them, then the daemon takes over far below the band and goes on warming.
    pass_seconds: 180
    may_exceed: [every zone, every tank]
    before:
      - cool: {target: [every zone, every tank], by_k: 0.6, below: hard limit}
    steps:
      - expect: {fault: limit, on: first zone, within: 1 step}
      - expect: {plc: nothing, source: plan, no_fault: limit, within: 24 h}
      - expect: {plc: nothing, source: plan, warmer: every zone, within: 3 h}

  open-window:
    about: A window is left open on a winter night. In the end that room gets full heat. Its sensor is believed, and the rest is undisturbed.
    pass_seconds: 120
    may_exceed: first zone
    steps:
      - open_window: first zone
      - expect: {plc: nothing, either: first zone, source: plan, no_fault: sensor, for: 1 step + 30 min}
      - expect: {flat_out: first zone, within: 1 step}

  demand-above-capacity:
    about: A hub is asked for more heat than it can make. It runs flat out, and plans keep coming.
    pass_seconds: 120
    may_exceed: first tank
    before:
      - keep_busy: first heat pump
    steps:
      - expect: {plc: nothing, source: plan, within: 1 step}
      - overload: first hub
      - expect: {flat_out: first hub, within: 2 steps + 2 h}
      - expect: {plc: nothing, either: first hub, source: plan, no_fault: planner, for: 1 step}

  surplus-heat:
    about: Another source overheats a tank just after its heat pump started. The pump is stopped, but not before its minimum run time.
    before:
      - keep_busy: first heat pump
      - warm: first tank
    steps:
      - expect: {plc: nothing, source: plan, within: 1 step}
      - surplus_heat: first heat pump
      - expect: {off: first heat pump, within: 1 step + 1 h}
