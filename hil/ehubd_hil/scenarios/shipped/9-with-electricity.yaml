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
    start: 2021-07-08T12:00
    steps:
      - expect: {plc: nothing, either: first photovoltaics, within_grid_limits: true, within: 5 passes, for: 10 passes}

  fuel-boiler-backs-up:
    about: The tank is far below its band. The fuel boiler fires flat out.
    may_exceed: first tank
    before:
      - cool: {target: first tank, by_k: 4}
    steps:
      - expect: {flat_out: first fuel boiler, within: 1 step}

  meters-late:
    about: The meters refresh every few seconds, and the loop runs every second. A step in load settles, and nothing hunts.
    pass_seconds: 1
    start: 2021-01-15T18:00
    site: {control: {budget_seconds: 30}}
    before:
      - set_charge: {target: every battery, percent: 95}
    steps:
      - expect: {plc: nothing, within: 3 min}
      - surge_load: {target: last battery, share: 0.5}
      - expect: {plc: nothing, within_grid_limits: true, no_fault: [sensor, actuator], within: 1 min, for: 11 min}

  battery-refuses-charge:
    about: A cold battery takes no charge, and nothing may be exported. The panels give way, and that is no fault.
    start: 2021-07-08T12:00
    before:
      - forbid_export: first battery
      - set_charge: {target: first battery, percent: 30}
      - weaken_battery: {target: first battery, takes: 0}
    steps:
      - expect: {plc: nothing, within_grid_limits: true, no_fault: [sensor, actuator], within: 8 passes, for: 10 passes}

  battery-derated:
    about: A battery gives 40 % of what it is told, at the import limit. The machines give way, and that is no fault.
    may_exceed: first tank
    steps:
      - weaken_battery: {target: first battery, obeys: 0.4}
      - cool: {target: first tank, by_k: 1}
      - surge_load: {target: first battery, share: 1.1}
      - wait: 12 min
      - expect: {plc: nothing, within_grid_limits: true, no_fault: [sensor, actuator], within: 3 passes, for: 10 passes}

  inverter-limits-itself:
    about: The inverter keeps export at zero by itself, and so hides the surplus. After a large load, the sun soon fills the battery again.
    start: 2021-07-08T11:00
    before:
      - forbid_export: {target: first battery, by_inverter: true}
      - set_charge: {target: first battery, percent: 20}
    steps:
      - expect: {plc: nothing, within: 1 step}
      - surge_load: {target: first battery, share: 1.1}
      - wait: 5 min
      - mend
      - expect: {plc: nothing, sun_used: true, no_fault: [sensor, actuator], within: 8 min, for: 5 passes}

  inverter-asleep:
    about: At night the inverter gives no reading. That counts as zero, and is no fault.
    start: 2021-01-15T23:00
    steps:
      - break_sensor: {target: first photovoltaics, how: nan}
      - expect: {plc: nothing, no_fault: sensor, for: 8 passes}

  grid-meter-reversed:
    about: The grid's meter is reversed. It is named, and the other meters stand in.
    pass_seconds: 15
    before:
      - only_if: {target: first battery, commanded_by: power}  # without one, nothing need flow
    steps:
      - break_sensor: {target: first grid, how: reversed}
      - expect: {fault: sensor, on: first grid, within: 10 min}
      - expect: {fault: sensor, on: first grid, source: plan, within_grid_limits: true, within: 2 min, for: 3 min}
      - mend
      - surge_load: {target: first battery, share: 1}
      - expect: {no_fault: sensor, within: 1 h + recovery}

  grid-meter-frozen:
    about: The grid's meter freezes above the import limit. It is named, and the heat pump goes on heating.
    may_exceed: first tank
    steps:
      - set_charge: {target: first battery, percent: 0}
      - surge_load: {target: first battery, share: 1.2}
      - wait: 2 min
      - break_sensor: {target: first grid, how: stuck}
      - wait: 2 min
      - surge_load: {target: first battery, share: 0}
      - cool: {target: first tank, by_k: 2}
      - expect: {fault: sensor, on: first grid, flat_out: first heat pump, within: 20 min}

  battery-meter-wrongly-scaled:
    about: The battery's meter reads a thousand times too little. It is named, and the battery stays in control.
    pass_seconds: 15
    start: 2021-01-15T18:00
    steps:
      - break_sensor: {target: first battery, how: tiny}
      - surge_load: {target: first battery, share: 1.05}
      - expect: {fault: sensor, on: first battery, within: 10 min}
