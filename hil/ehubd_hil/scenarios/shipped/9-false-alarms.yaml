version: 1
scenarios:
  steady-plant:
    about: On a mild night nothing needs heat, and sensors with no noise stand still. That is no stop of the PLC, and no sensor is stuck.
    start: 2021-05-27T00:00
    pass_seconds: 120
    site: {plc: {life_counter: null, run_state: null}, weather: {ambient: null, irradiance: null}, emulator: {time_constant_hours: 400}}
    before:
      - calm_plant
      - set_rooms: {target: every zone, above_min_k: 1.5}
    steps:
      - expect: {plc: nothing, within: 1 step}
      - expect: {plc: nothing, no_fault: [plc, sensor], for: 3 h}

  life-counter-is-a-clock-bit:
    about: The life counter is a clock bit whose period is that of the passes, so it seems to stand still. That is no stop.
    pass_seconds: 20
    site: {plc: {life_counter: "ns=2;s=Scenario.Life", run_state: null}}
    before:
      - clock_bit
    steps:
      - expect: {plc: nothing, within: 1 step}
      - expect: {plc: nothing, no_fault: plc, for: 10 min}

  gateway-slow-weather-station:
    about: A gateway takes 3 s for each tag of the weather station. The link holds, and no other reading is lost.
    steps:
      - slow_device: {target: every weather sensor, how: slow}
      - expect: {plc: nothing, no_fault: [link, actuator], for: 4 passes}

  journal-record-damaged:
    about: One bit of the journal flips while the daemon is down. It costs that record, and the plan in force is resumed.
    steps:
      - wait: 1.2 steps
      - signal: SIGKILL
      - damage_journal
      - mend
      - expect: {plc: nothing, source: plan, within: 3 passes + 1 min}
      - expect_event: journal
