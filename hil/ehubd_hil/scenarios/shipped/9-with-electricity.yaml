version: 1
scenarios:
  charge-sensor-dead:
    about: A battery's charge cannot be read. The PLC gets the battery, and the daemon keeps the rest.
    steps:
      - break_sensor: first battery charge
      - expect: {plc: first battery, source: plan, fault: sensor, on: first battery charge, within: 3 passes + 1 min, for: 3 passes}

  grid-meter-dead:
    about: The grid's meter fails. The other meters stand in for it, or else the PLC gets what depends on it.
    steps:
      - break_sensor: first grid
      - expect: {source: plan, fault: sensor, on: first grid, within_grid_limits: true, within: 3 passes + 1 min, for: 3 passes}

  load-surge:
    about: The load alone passes the import limit. The battery makes up for it, and the machines give way.
    steps:
      - surge_load: {target: first battery, share: 1.05}
      - expect: {plc: nothing, within_grid_limits: true, within: 10 min + 3 passes, for: 3 passes}

  battery-tripped:
    about: A battery stands still while it is needed. That is reported, and the PLC gets it.
    steps:
      - trip_battery: first battery
      - surge_load: {target: first battery, share: 1.2}
      - expect: {plc: first battery, fault: actuator, on: first battery, within: 5 min + 3 passes, for: 2 passes}
      - mend
      - wait: 1 h

  export-limited:
    about: On a summer noon the sun gives more than may be exported. The daemon keeps the limit.
    start: 2021-07-04T12:00
    steps:
      - expect: {plc: nothing, either: first photovoltaics, within_grid_limits: true, within: 5 passes, for: 10 passes}

  fuel-boiler-backs-up:
    about: The tank is far below its band. The fuel boiler fires flat out.
    may_exceed: first tank
    before:
      - cool: {target: first tank, by_k: 4}
    steps:
      - expect: {flat_out: first fuel boiler, within: 1 step}
