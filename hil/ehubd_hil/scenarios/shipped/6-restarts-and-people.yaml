version: 1
scenarios:
  kill-as-compressor-starts:
    about: The daemon is killed in the write that starts a heat pump, and the release stops it again. The next daemon keeps the minimum off time.
    pass_seconds: 20
    may_exceed: first tank
    before:
      - only_if: {target: first heat pump, commanded_by: power}
      - edit_site:
          target: first heat pump
          keys: {min_on_minutes: 0.1, min_off_minutes: 8, actuator: {handshake: null, safe_value: 0}}
      - cool: {target: first tank, by_k: 0.7}
    steps:
      - kill_at_start: first heat pump
      - expect: {off: first heat pump, for: 6 min}
      - cool: {target: first tank, by_k: 0.7, gradually: true}  # other machines may have warmed it
      - expect: {flat_out: first heat pump, within: 4 min}

  crash-loop-write-budget:
    about: The daemon is killed, released and started three times over. A setpoint in EEPROM takes no more writes than its budget has saved.
    before:
      - edit_site:
          target: first heat pump
          commanded_by: temperature
          keys: {actuator: {handshake: null, writes_per_day: 16, above_tank_k: 0.2}}  # so no plan asks for the safe value
    steps:
      - expect: {plc: nothing, within: 1 step}
      - crash_loop: {lives: 3}
      - expect: {plc: nothing, within: 3 h}

  crash-loop-sg-ready-block:
    about: The same while SG-Ready blocks a heat pump. The block's limit counts across all those lives.
    pass_seconds: 20
    before:
      - edit_site:
          target: first heat pump
          commanded_by: sg_ready
          keys: {min_on_minutes: 10, actuator: {handshake: null, max_block_minutes: 2}}
    steps:
      - expect: {plc: nothing, within: 1 step}
      - surplus_heat: first heat pump
      - expect: {off: first heat pump, within: 15 min}
      - crash_loop: {lives: 3, each: 80 s}
      - expect: {plc: nothing, within: 4 h}

  person-changes-setpoint:
    about: Somebody turns up a thermostat that has no handshake. That is reported, and stands for the stated time, through a kill and a reload too. Control then returns.
    site: {safety: {override_minutes: 40}}
    before:
      - edit_site: {target: first zone, commanded_by: temperature, keys: {valve: {handshake: null, writes_per_day: 8}}}
    steps:
      - expect: {plc: nothing, within: 1 step}
      - wait: 3 passes
      - change_by_hand: {target: first zone, by: 1.5, restart: SIGKILL, for: 15 min}
      - reload: {site: {journal: {retention_days: 399}}}
      - expect: {plc: first zone, quiet: first zone, fault: actuator, on: first zone, for: 23 min}
      - expect: {plc: nothing, no_fault: actuator, within: 5 min}
      - expect_event: actuator

  person-against-hard-limit:
    about: Somebody turns a heat pump's own thermostat down, and the tank falls below its hard limit. The limit wins.
    may_exceed: first tank
    before:
      - edit_site: {target: first heat pump, commanded_by: temperature, keys: {actuator: {handshake: null}}}
    steps:
      - expect: {plc: nothing, within: 1 step}
      - wait: 3 passes
      - change_by_hand: {target: first heat pump, by: -15, for: 3 min}
      - expect: {fault: actuator, on: first heat pump}
      - cool: {target: first tank, by_k: 1, below: hard limit, gradually: true}
      - expect: {at_rest: first heat pump, within: 3 passes}
