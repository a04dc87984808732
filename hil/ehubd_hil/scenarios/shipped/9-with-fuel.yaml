version: 1
scenarios:
  burner-lockout:
    about: The burner locks out while the heat pump alone is just too small. That is reported, and the tank's sensor is not blamed.
    pass_seconds: 120
    may_exceed: first tank
    steps:
      - trip_machine: first fuel boiler
      - overload: {target: first hub, times_capacity: 0.55}
      - expect: {plc: first fuel boiler, either: first hub, fault: actuator, on: first fuel boiler, within: 4 h}
      - expect: {flat_out: first heat pump, no_fault: sensor, within: 1 step, for: 20 min}
      - mend
      - wait: 1 h
