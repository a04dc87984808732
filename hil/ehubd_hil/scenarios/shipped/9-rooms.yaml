version: 1
scenarios:
  airing:
    about: A warm room is aired for an hour on a winter night. Its valve does not open fully, and it is heated again afterwards.
    pass_seconds: 120
    before:
      - edit_site: {target: first zone, keys: {schedule: []}}
      - set_rooms: {target: first zone, above_min_k: 1}
    steps:
      - open_window: first zone
      - wait: 25 min
      - expect_opening: {target: first zone, at_most: 0.85, over: 20 min}
      - wait: 15 min
      - mend
      - expect: {plc: nothing, in_band: first zone, no_fault: sensor, within: 8 h}

  emitters-need-warmer-water:
    about: The emitters need far warmer water than the site file says. The tank is raised, and a fault says why.
    site: {emulator: {rated_tank_c: 100}}
    pass_seconds: 180
    before:
      - cool: {target: every zone, by_k: 0.6}
    steps:
      - expect: {plc: nothing, fault: actuator, on: first tank, within: 5 h}
      - expect: {plc: nothing, source: plan, for: 1 h}
