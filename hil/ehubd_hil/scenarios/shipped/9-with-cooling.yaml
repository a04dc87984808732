version: 1
scenarios:
  hot-afternoon:
    about: The rooms are too warm on a summer afternoon. The daemon cools them, and keeps everything.
    start: 2021-07-15T13:00
    before:
      - set_rooms: {target: every cooled zone, above_min_k: 5}
    steps:
      - expect: {plc: nothing, flat_out: [first changeover, first cooled zone], within: 2 steps, for: 10 min}

  dew-point-sensor-dead:
    about: A building's dew point cannot be read. The PLC gets its cooled floors, and the daemon keeps the rest.
    start: 2021-07-15T13:00
    steps:
      - break_sensor: first dew point
      - expect: {plc: first building, source: plan, fault: sensor, on: first dew point, within: 3 passes + 1 min, for: 3 passes}

  humid-air:
    about: The dew point rises to the floors' temperature while they cool. Their valves shut.
    start: 2021-07-15T13:00
    before:
      - set_rooms: {target: every cooled zone, above_min_k: 4}
    steps:
      - expect: {plc: nothing, flat_out: first cooled zone, within: 2 steps}
      - humid_air: 20.5
      - wait: 2 min
      - humid_air: 25
      - expect: {plc: nothing, off: every cooled zone, within: 4 passes, for: 15 min}

  dew-point-stuck:
    about: The sensors for the dew point stick, and later muggy air comes. The floors stay dry all the same.
    start: 2021-07-15T11:00
    pass_seconds: 180
    before:
      - set_rooms: {target: every cooled zone, above_min_k: 3.5}
    steps:
      - break_sensor: {target: every dew point, how: stuck}
      - wait: 3 h
      - humid_air: 23
      - expect: {source: plan, for: 1 h}

  free-cooling-tripped:
    about: The pump for free cooling stands still. That is reported, and the chiller serves the rooms.
    start: 2021-07-15T13:00
    pass_seconds: 120
    before:
      - set_rooms: {target: every cooled zone, above_min_k: 5}
    steps:
      - trip_machine: first free cooling
      - expect: {plc: first free cooling, fault: actuator, on: first free cooling, within: 2 steps + 30 min}
      - expect: {flat_out: first cooled zone, no_fault: sensor, for: 15 min}
      - mend
      - wait: 1 h

  chiller-tripped:
    about: The chiller stands still while it is needed. That is reported, and the PLC gets it.
    start: 2021-07-15T13:00
    before:
      - set_rooms: {target: every cooled zone, above_min_k: 5}
    steps:
      - expect: {plc: nothing, flat_out: first cooled zone, within: 2 steps}
      - trip_chiller: first chiller
      - expect: {plc: first chiller, fault: actuator, on: first chiller, within: 2 steps + 30 min}
      - mend
      - wait: 1 h

  cold-tank-sensor-dead:
    about: The cold tank cannot be read. The PLC gets its machines, and the daemon keeps the rooms.
    start: 2021-07-15T13:00
    steps:
      - break_sensor: first cold tank
      - expect: {plc: every cooler, source: plan, fault: sensor, on: first cold tank, within: 3 passes + 1 min, for: 3 passes}

  changeover-unknown:
    about: The changeover's state cannot be read. The PLC gets every valve, since the pipes may carry anything.
    start: 2021-07-15T13:00
    steps:
      - break_sensor: first changeover
      - expect: {plc: [every zone, every cooler, first changeover], fault: sensor, within: 3 passes + 1 min, for: 3 passes}

  cold-room-in-summer:
    about: A room falls below its band while the hub cools. Heating comes back at once, and stays.
    start: 2021-07-15T03:00
    steps:
      - expect: {flat_out: first changeover}
      - set_rooms: {target: first cooled zone, above_min_k: -1}
      - expect: {off: first changeover, flat_out: first cooled zone, within: 3 steps}
      - set_rooms: {target: first cooled zone, above_min_k: 1.5}
      - expect: {off: first changeover, for: 2 steps}

  dip-at-dawn:
    about: A room dips just under its band on the morning of a hot day. The hub goes on cooling the others.
    start: 2021-07-15T08:00
    pass_seconds: 120
    before:
      - weather_file: good
    steps:
      - expect: {flat_out: first changeover}
      - set_rooms: {target: last cooled zone, above_min_k: 1.5}
      - wait: 2 passes
      - wait_for_cycle: 5 min
      - set_rooms: {target: last cooled zone, above_min_k: -0.5}
      - expect: {plc: nothing, flat_out: first changeover, for: 3 steps}

  changeover-stuck:
    about: The changeover stays on cooling although a room is cold. That is reported, and the room gets no cold.
    start: 2021-07-15T03:00
    steps:
      - stick_changeover: first changeover
      - set_rooms: {target: first cooled zone, above_min_k: -1}
      - expect: {fault: actuator, on: first changeover, off: first cooled zone, within: 3 steps + 15 min, for: 5 min}
      - mend
      - wait: 1 h
