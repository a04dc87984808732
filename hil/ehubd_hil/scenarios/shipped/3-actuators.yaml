version: 1
scenarios:
  write-refused:
    about: The server refuses every write to one actuator. The PLC takes that one back, and the daemon keeps the rest.
    steps:
      - refuse_writes: last handshake
      - expect: {plc: last handshake, fault: actuator, on: last handshake, within: timeout + 2 passes, for: 3 passes}

  write-partly-applied:
    about: A heat pump's setpoint is refused while the rest of the same call is applied. The daemon does not take it over half set.
    before:
      - only_if: {target: first heat pump, commanded_by: [power, limit, temperature]}
      - cool: first tank
      - refuse_writes: {target: first heat pump, nodes: setpoint}
    steps:
      - expect: {plc: first heat pump, fault: actuator, on: first heat pump, within: 3 steps, for: recovery + 3 passes}
    may_exceed: first tank

  write-timed-out:
    about: A write is applied but never answered. The daemon connects anew, reads back what happened and goes on.
    site: {opcua: {timeout_seconds: 2}}
    steps:
      - drop_answers: 1
      - expect: {fault: link, within: 1 step}
      - expect: {plc: nothing, no_fault: link, within: timeout + 3 passes, for: 3 passes}

  acknowledge-withheld:
    about: The PLC never answers the request for one actuator. The daemon reports it and controls the rest.
    before:
      - local_control: last handshake
    steps:
      - expect: {plc: last handshake, source: plan, fault: actuator, on: last handshake, within: 1 step, for: 3 passes}

  acknowledge-withdrawn:
    about: An operator takes one actuator away. The daemon reports it, keeps the rest, and gets it back afterwards.
    steps:
      - local_control: first handshake
      - expect: {plc: first handshake, fault: actuator, on: first handshake, within: 5 passes + 1 min, for: 3 passes}

  valve-stuck:
    about: The valve of a cool room stays shut. The daemon reports it and goes on with the rest.
    before:
      - only_if: {target: first valve with feedback, commanded_by: [percent, thermostat]}
      - cool: {target: first valve with feedback, by_k: 1}
      - stick_valve: first valve with feedback
    steps:
      - expect:
          plc: nothing
          either: first valve with feedback
          fault: actuator
          on: first valve with feedback
          within: 2 steps
          for: 3 passes

  heat-pump-tripped:
    about: A running heat pump trips. It is reported and released, and the rooms stay under control.
    may_exceed: first tank
    before:
      - keep_busy: first heat pump
    steps:
      - expect: {plc: nothing, source: plan, within: 1 step}
      - trip_heat_pump: first heat pump
      - expect: {plc: first heat pump, either: every boiler, fault: actuator, on: first heat pump, within: 2 steps, for: 2 passes}
