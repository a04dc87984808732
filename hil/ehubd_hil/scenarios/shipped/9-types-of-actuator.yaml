version: 1
scenarios:
  commanded-by-temperature:
    about: Heat pumps and boilers take a tank temperature. Rooms stay warm, and a stop gives all back.
    pass_seconds: 180
    before:
      - edit_site: {target: every hub, commanded_by: temperature}
    steps: &steady
      - expect: {plc: nothing, within: 2 steps}
      - expect: {plc: nothing, in_band: every zone, no_fault: [actuator, sensor, limit], for: 5 h}

  commanded-by-flow-temperature-alone:
    about: A heat pump takes a flow temperature, with no handshake and twelve writes a day.
    pass_seconds: 180
    before:
      - edit_site:
          target: first heat pump
          commanded_by: temperature
          keys: {actuator: {handshake: null, above_tank_k: 5, writes_per_day: 12}}
    steps: *steady

  commanded-by-limit:
    about: Heat pumps and boilers run on their own thermostats, and take only a power limit.
    pass_seconds: 180
    before:
      - edit_site: {target: every hub, commanded_by: limit}
    steps: *steady

  commanded-by-enable:
    about: Heat pumps and boilers take only an enable bit.
    pass_seconds: 180
    before:
      - edit_site: {target: every hub, commanded_by: enable}
    steps: *steady

  commanded-by-sg-ready:
    about: Heat pumps take SG-Ready's two contacts, which are never closed together.
    pass_seconds: 180
    before:
      - edit_site: {target: every heat pump, commanded_by: sg_ready}
    steps: *steady

  hub-left-to-plc:
    about: The PLC runs a hub's machines, and only the rooms follow the plan.
    pass_seconds: 180
    before:
      - edit_site: {target: first hub, commanded_by: plc}
    steps: *steady

  rooms-by-setpoint:
    about: Rooms take a plain thermostat setpoint, which stays inside their band.
    pass_seconds: 180
    before:
      - edit_site: {target: every zone, commanded_by: temperature}
    steps: *steady
