version: 1
scenarios:
  meter-dead:
    about: A heat pump works while its meter reads 0 kW with a good status. The meter is reported, and control goes on.
    pass_seconds: 120
    before:
      - only_if: {target: first heat pump, commanded_by: [power, limit, enable, sg_ready]}
      - keep_busy: first heat pump
    steps:
      - expect: {plc: nothing, source: plan, within: 1 step}
      - break_sensor: {target: first heat pump, how: zero}
      - expect: {plc: nothing, fault: sensor, on: first heat pump, no_fault: actuator, within: 3 h}
      - expect: {plc: nothing, in_band: every zone, no_fault: actuator, for: 3 h}

  heat-pump-defrosts:
    about: Heat pumps take no power for 6 minutes of every hour. That is no fault, and nothing is released.
    before:
      - keep_busy: every heat pump
    steps:
      - expect: {plc: nothing, source: plan, within: 1 step}
      - defrost: every heat pump
      - expect: {plc: nothing, no_fault: [actuator, sensor, limit], for: 3 h}

  heat-pump-defrosts-no-handshake:
    about: The same with no handshake, where a release would leave the heat pump off.
    before:
      - edit_site: {target: first heat pump, without_handshake: true}
      - keep_busy: first heat pump
    steps:
      - defrost: first heat pump
      - expect: {plc: nothing, within: 1 step}
      - expect: {plc: nothing, no_fault: [actuator, sensor, limit], for: 3 h}

  heat-pump-hot-water:
    about: A running heat pump pauses for 13 minutes, as for hot water or a flow limit. That is no fault.
    before:
      - keep_busy: first heat pump
    steps:
      - expect: {plc: nothing, source: plan, within: 1 step}
      - block_heat_pump: first heat pump
      - expect: {plc: nothing, no_fault: [actuator, sensor], for: 13 min}

  heat-pump-blocked:
    about: The utility blocks a heat pump for an hour, and a node says so. That is no fault of the heat pump.
    may_exceed: first tank
    before:
      - edit_site: {target: first heat pump, keys: {blocked: "ns=2;s=Scenario.Blocked"}}
      - keep_busy: first heat pump
    steps:
      - expect: {plc: nothing, within: 1 step}
      - block_heat_pump: first heat pump
      - expect: {plc: nothing, either: first hub, no_fault: [actuator, sensor], for: 1 h}

  heat-pump-reports-fault:
    about: A heat pump trips, and a node says so. It is reported and released at once.
    before:
      - edit_site: {target: first heat pump, keys: {fault: "ns=2;s=Scenario.Fault"}}
      - keep_busy: first heat pump
    steps:
      - expect: {plc: nothing, within: 1 step}
      - trip_heat_pump: first heat pump
      - expect: {fault: actuator, on: first heat pump, within: 2 passes}
      - expect: {plc: first heat pump, within: 2 passes + 10 min}

  heat-pump-too-small:
    about: For hours a hub cannot keep its tank in the band. The rooms get what the PLC would give them.
    pass_seconds: 180
    may_exceed: every tank
    steps:
      - overload: {target: every heat pump, times_capacity: 1.25}
      - expect: {plc: nothing, either: every hub, in_band: every zone, for: 8 h}

  plan-starves-rooms:
    about: Plans pass their check, but give the rooms no heat. The guards keep the rooms near their band.
    pass_seconds: 180
    before:
      - edit_site: {target: every zone, keys: {schedule: []}}
    steps:
      - expect: {plc: nothing, source: plan, within: 1 step}
      - break_solver: starve
      - expect: {plc: nothing, source: plan, for: 14 h}

  power-limit-scheduled:
    about: The utility blocks a heat pump for 40 minutes each night. The tank is charged beforehand, and the block is kept.
    start: 2020-12-15T00:00
    before:
      - edit_site: {target: first heat pump, keys: {power_limit: {schedule: [{from: "01:35", to: "02:15", max_kw: 0}]}}}
    steps:
      - expect: {plc: nothing, within: 1 step}
      - expect: {plc: nothing, within_limits: true, no_fault: [actuator, limit, planner], for: 3 h}

  power-limit-signalled:
    about: A contact blocks a heat pump without warning. It stops within seconds, and that is no fault.
    may_exceed: first tank
    before:
      - only_if: {target: first heat pump, commanded_by: power}
      - edit_site: {target: first heat pump, keys: {min_on_minutes: 1, power_limit: {signal: "ns=2;s=Scenario.Limit"}}}
      - keep_busy: first heat pump
    steps:
      - expect: {plc: nothing, within: 1 step}
      - limit_power: first heat pump
      - expect: {plc: nothing, either: first hub, within_limits: true, no_fault: [actuator, planner], within: 2 passes, for: 1.2 steps}

  setpoints-rounded:
    about: The PLC rounds every setpoint to half a kilowatt or kelvin. Control holds.
    before:
      - only_if: {target: first heat pump, commanded_by: [power, limit]}
      - change_plc: {setpoint_step: 0.5}
      - keep_busy: first heat pump
    steps:
      - expect: {plc: nothing, within: 1 step}
      - expect: {plc: nothing, no_fault: actuator, for: 3 steps}

  setpoints-late:
    about: A gateway shows each write 5 s late. Control holds, run times too, and a release is really confirmed.
    pass_seconds: 1
    site: {control: {budget_seconds: 30}}
    before:
      - edit_site: {target: first heat pump, without_handshake: true, keys: {min_on_minutes: 2, min_off_minutes: 2}}
      - cool: {target: first tank, by_k: 2}
      - change_plc: {lag_seconds: 5}
    steps:
      - expect: {plc: nothing, within: 3 min}
      - expect: {plc: nothing, no_fault: actuator, flat_out: first heat pump, within: 3 min, for: 2 min}
      - signal: SIGTERM
      - expect: {at_rest: everything, for: 30 s}

  setpoints-copied:
    about: The PLC keeps its own setpoints in their nodes while it has control. A released actuator is left alone.
    before:
      - change_plc: {copies_setpoints: true}
    steps:
      - expect: {plc: nothing, within: 1 step}
      - expect: {plc: nothing, no_fault: actuator, for: 5 passes}
      - break_sensor: [first zone, first tank]
      - expect: {plc: [first zone, first hub], quiet: [first zone, first hub], no_fault: actuator, within: 10 passes + 10 min, for: 10 passes}

  setpoint-neutral-as-float:
    about: A Float node shows a neutral 21.7 °C as a little more. A valve with no feedback does not count as open for that.
    before:
      - edit_site: {target: first thermostat, keys: {valve: {neutral_c: 21.7, safe_value: 21.7, handshake: null, feedback: []}}}
    steps:
      - expect: {plc: nothing, within: 1 step}
      - break_sensor: first thermostat
      - expect: {plc: first thermostat, not_open: first thermostat, within: 5 passes + 1 min, for: 3 passes}

  points-in-tenths:
    about: Room temperatures and setpoints are whole tenths in Int16 nodes. Control works, and a release leaves the neutral value.
    before:
      - only_if: {target: every heat pump, commanded_by: [power, limit, temperature]}
      - edit_site: {target: every thermostat, keys: {sensor: {scale: 0.1}, valve: {setpoint: {scale: 0.1}}}}
      - edit_site: {target: every heat pump, keys: {actuator: {setpoint: {scale: 0.1}}}}
    steps:
      - expect: {plc: nothing, within: 1 step}
      - expect: {plc: nothing, no_fault: [sensor, actuator], true_readings: every zone, for: 2 steps}

  no-plan-no-handshake:
    about: There is no plan, and a heat pump has no PLC to fall back on. A cold tank still gets full power.
    site: {safety: {max_held_steps: 0}}
    may_exceed: first tank
    before:
      - edit_site: {target: first heat pump, without_handshake: true}
    steps:
      - expect: {plc: nothing, within: 1 step}
      - break_solver: nan
      - expect: {fault: planner, within: 2 steps}
      - cool: {target: first tank, by_k: 2}
      - expect: {flat_out: first heat pump, within: 40 min}

  first-start-running-pump:
    about: At the daemon's first start, a heat pump with no handshake is heating a cold tank. It is left running.
    may_exceed: first tank
    before:
      - only_if: {target: first heat pump, commanded_by: [power, limit]}
      - edit_site: {target: first heat pump, without_handshake: true}
      - cool: {target: first tank, by_k: 1, below: hard limit}
      - leave_running: first heat pump
    steps:
      - expect: {flat_out: first heat pump, within: 1 pass, for: 10 min}

  tank-sensor-at-inlet:
    about: A tank's sensor reads 2 K more once the heat pump runs, and the site sets no run times. Nothing chatters.
    pass_seconds: 10
    site: {emulator: {tank_sensor_rise_k: 2}}
    may_exceed: first tank
    before:
      - edit_site: {target: first heat pump, keys: {min_on_minutes: 0, min_off_minutes: 0}}
      - warm: first tank
    steps:
      - expect: {plc: nothing, off: first heat pump, within: 2 steps}
      - cool: {target: first tank, by_k: 0.7, gradually: true}
      - wait: 12 min

  plc-stop-life-counter:
    about: The PLC is in STOP, and serves its last values as good. Its life counter gives that away within minutes.
    site: {plc: {life_counter: "ns=2;s=Scenario.Life", run_state: null}}
    steps:
      - stop_plc
      - expect: {fault: plc, source: released, within: 3 passes + 1 min, for: 3 passes}

  plc-stop-run-state:
    about: The same, told by a node with the PLC's run state.
    site: {plc: {run_state: "ns=2;s=Scenario.RunState", life_counter: null}}
    steps:
      - stop_plc
      - expect: {fault: plc, source: released, within: 2 passes, for: 3 passes}

  plc-stop-brief:
    about: The PLC is in STOP for four minutes while a heat pump runs. Its life counter shows that, so ehubd does not restart the heat pump early.
    site: {plc: {life_counter: "ns=2;s=Scenario.Life"}}
    before:
      - overload: {target: first heat pump, times_capacity: 0.9}
    steps:
      - expect: {plc: nothing, within: 1 step}
      - wait: 1 h
      - stop_plc
      - wait: 4 min
      - mend
      - wait: 20 min
      - expect: {plc: nothing, within: 2 steps}

  plc-stop-unannounced:
    about: The same with neither node. All readings frozen at once give it away within half an hour.
    site: {plc: {life_counter: null, run_state: null}}
    may_exceed: every tank
    before:
      - only_if: {target: first heat pump, commanded_by: power}
      - keep_busy: first heat pump
    steps:
      - expect: {plc: nothing, source: plan, within: 1 step}
      - stop_plc
      - expect: {fault: plc, source: released, within: 30 min, for: 3 passes}

  plc-stop-unannounced-idle:
    about: The same where no meter or command can show it. Thermometers that flickered until then give it away.
    site: {plc: {life_counter: null, run_state: null}}
    pass_seconds: 5
    may_exceed: every tank
    before:
      - edit_site: {target: every hub, commanded_by: temperature}
      - warm: every tank
    steps:
      - break_sensor: [every heat meter, every demand meter, every heat pump]
      - expect: {plc: nothing, within: 1 step}
      - wait: 5 min
      - stop_plc
      - expect: {fault: plc, source: released, within: 22 min, for: 3 passes}

  gateway-dead-weather-station:
    about: A gateway waits 3 s on each tag of a dead weather station. Only the weather is lost, and SIGTERM still releases.
    steps:
      - slow_device: every weather sensor
      - expect: {plc: nothing, fault: sensor, on: every weather sensor, no_fault: link, within: 10 passes}
      - expect: {plc: nothing, source: plan, no_fault: [link, actuator], for: 1 step}
      - signal: SIGTERM
      - expect: {plc: everything, at_rest: everything}

  gateway-dead-room:
    about: A gateway gives a dead room controller's tags a bad status, and waits on writes to them. Only that room is lost.
    steps:
      - slow_device: {target: last zone, how: cached}
      - expect: {plc: last zone, fault: sensor, on: last zone, within: timeout + 4 passes}
      - expect: {plc: last zone, source: plan, no_fault: link, for: 10 passes}

  reload-while-planning:
    about: SIGHUP comes in the minutes before a step, with an unchanged and then a changed file. Nothing is released.
    steps:
      - wait_for_cycle
      - wait: 20 s
      - reload
      - expect: {plc: nothing, source: plan, no_fault: planner, for: 0.5 steps}
      - wait_for_cycle
      - wait: 20 s
      - reload: {site: {journal: {retention_days: 399}}}
      - expect: {plc: nothing, source: plan, no_fault: planner, for: 1.5 steps}
      - expect_regular_cycles

  schedule-between-steps:
    about: A room is to be warmer for a period that begins and ends inside one step. It is warm throughout.
    start: 2020-12-15T00:00
    pass_seconds: 180
    before:
      - edit_site: {target: first zone, keys: {min_c: 21, max_c: 25, schedule: [{from: "08:35", to: "08:55", min_c: 23}]}}
    steps:
      - wait: 8 h + 38 min
      - expect: {plc: nothing, in_band: first zone, for: 18 min}
