# A campus with every device: a centre that heats and cools, with photovoltaics and a battery behind
# one grid connection, two buildings, and a workshop that is electric only.
#
# No such site exists. Every figure and point is ASSUMED, except the two prices of electricity,
# which are those of nest.yaml. It has run only against the emulator.
version: 1
name: campus
timezone: Europe/Zurich
mode: shadow

control: {objective: cost}

tariff:
  currency: CHF
  price_per_kwh: 0.2806
  periods:
    - {from: "22:00", to: "06:00", price_per_kwh: 0.1707}

opcua:
  endpoint: opc.tcp://127.0.0.1:4840

weather:
  ambient: {node: "ns=2;s=Weather.Ambient", unit: degC, min: -35, max: 45}
  irradiance: {node: "ns=2;s=Weather.Irradiance", unit: W/m2, min: -20, max: 1500}

hubs:
  centre:
    tank:
      capacity_kwh_per_k: 3.5
      loss_kw_per_k: 0.012
      min_c: 32
      max_c: 45
      sensor: {node: "ns=2;s=Centre.Tank.Temperature", unit: degC, min: 5, max: 80}
    heat_pump:
      cop: 3.3
      min_electric_kw: 4
      max_electric_kw: 14
      min_on_minutes: 10
      min_off_minutes: 10
      meter: {node: "ns=2;s=Centre.HeatPump.Power", unit: kW, min: 0, max: 20}
      actuator:
        setpoint: {node: "ns=2;s=Centre.HeatPump.Setpoint", unit: kW, min: 0, max: 14}
        enable: "ns=2;s=Centre.HeatPump.Enable"
        handshake:
          request: "ns=2;s=Centre.HeatPump.Request"
          acknowledge: "ns=2;s=Centre.HeatPump.Acknowledge"
          watchdog: "ns=2;s=Centre.HeatPump.Watchdog"
    fuel_boiler:
      fuel: gas
      max_heat_kw: 40
      efficiency: 0.92
      price_per_kwh: 0.12
      meter: {node: "ns=2;s=Centre.Gas.Heat", unit: kW, min: 0, max: 50}
      actuator:
        setpoint: {node: "ns=2;s=Centre.Gas.Setpoint", unit: kW, min: 0, max: 40}
        enable: "ns=2;s=Centre.Gas.Enable"
        handshake:
          request: "ns=2;s=Centre.Gas.Request"
          acknowledge: "ns=2;s=Centre.Gas.Acknowledge"
          watchdog: "ns=2;s=Centre.Gas.Watchdog"
    cold_tank:
      capacity_kwh_per_k: 2.3
      loss_kw_per_k: 0.01
      min_c: 10
      max_c: 17
      sensor: {node: "ns=2;s=Centre.ColdTank.Temperature", unit: degC, min: 0, max: 45}
    chiller:
      eer: 3.6
      min_electric_kw: 1.5
      max_electric_kw: 6
      min_on_minutes: 10
      min_off_minutes: 10
      meter: {node: "ns=2;s=Centre.Chiller.Power", unit: kW, min: 0, max: 10}
      actuator:
        setpoint: {node: "ns=2;s=Centre.Chiller.Setpoint", unit: kW, min: 0, max: 6}
        enable: "ns=2;s=Centre.Chiller.Enable"
        handshake:
          request: "ns=2;s=Centre.Chiller.Request"
          acknowledge: "ns=2;s=Centre.Chiller.Acknowledge"
          watchdog: "ns=2;s=Centre.Chiller.Watchdog"
    free_cooling:
      max_electric_kw: 0.2
      cold_kw_per_k: 0.5
      borehole_c: 12
      sensor: {node: "ns=2;s=Centre.Borehole.Temperature", unit: degC, min: -10, max: 35}
      meter: {node: "ns=2;s=Centre.Borehole.Power", unit: kW, min: 0, max: 1}
      actuator:
        setpoint: {node: "ns=2;s=Centre.Borehole.Setpoint", unit: kW, min: 0, max: 0.2}
        handshake:
          request: "ns=2;s=Centre.Borehole.Request"
          acknowledge: "ns=2;s=Centre.Borehole.Acknowledge"
          watchdog: "ns=2;s=Centre.Borehole.Watchdog"
    changeover:
      state: "ns=2;s=Centre.Changeover.Cooling"
      actuator:
        cool: "ns=2;s=Centre.Changeover.Cool"
        handshake:
          request: "ns=2;s=Centre.Changeover.Request"
          acknowledge: "ns=2;s=Centre.Changeover.Acknowledge"
          watchdog: "ns=2;s=Centre.Changeover.Watchdog"
    demand:
      typical_kw: 12
      meter: {node: "ns=2;s=Centre.Demand.Power", unit: kW, min: 0, max: 100}
    load:
      typical_kw: 10
      meter: {node: "ns=2;s=Centre.Load.Power", unit: kW, min: 0, max: 100}
    pv:
      peak_kw: 50
      meter: {node: "ns=2;s=Centre.Pv.Power", unit: kW, min: -1, max: 60}
      actuator:
        setpoint: {node: "ns=2;s=Centre.Pv.Setpoint", unit: kW, min: 0, max: 50}
        handshake:
          request: "ns=2;s=Centre.Pv.Request"
          acknowledge: "ns=2;s=Centre.Pv.Acknowledge"
          watchdog: "ns=2;s=Centre.Pv.Watchdog"
    battery:
      capacity_kwh: 60
      max_kw: 25
      round_trip_efficiency: 0.9
      reserve_percent: 10
      wear_cost_per_kwh: 0.02
      sensor: {node: "ns=2;s=Centre.Battery.Charge", unit: percent, min: 0, max: 100}
      meter: {node: "ns=2;s=Centre.Battery.Power", unit: kW, min: -30, max: 30}
      actuator:
        setpoint: {node: "ns=2;s=Centre.Battery.Setpoint", unit: kW, min: -25, max: 25}
        handshake:
          request: "ns=2;s=Centre.Battery.Request"
          acknowledge: "ns=2;s=Centre.Battery.Acknowledge"
          watchdog: "ns=2;s=Centre.Battery.Watchdog"
    grid:
      max_import_kw: 40
      max_export_kw: 12
      feed_in_per_kwh: 0.08
      peak_price_per_kw: 10
      meter: {node: "ns=2;s=Centre.Grid.Power", unit: kW, min: -100, max: 100}
  workshop:
    load:  # it has no meter of its own, so it follows from the others
      typical_kw: 2
    pv:
      peak_kw: 8
      meter: {node: "ns=2;s=Workshop.Pv.Power", unit: kW, min: -1, max: 10}
    battery:
      capacity_kwh: 15
      max_kw: 6
      sensor: {node: "ns=2;s=Workshop.Battery.Charge", unit: percent, min: 0, max: 100}
      meter: {node: "ns=2;s=Workshop.Battery.Power", unit: kW, min: -8, max: 8}
      actuator:
        setpoint: {node: "ns=2;s=Workshop.Battery.Setpoint", unit: kW, min: -6, max: 6}
        handshake:
          request: "ns=2;s=Workshop.Battery.Request"
          acknowledge: "ns=2;s=Workshop.Battery.Acknowledge"
          watchdog: "ns=2;s=Workshop.Battery.Watchdog"
    grid:
      max_import_kw: 10
      feed_in_per_kwh: 0.08
      meter: {node: "ns=2;s=Workshop.Grid.Power", unit: kW, min: -30, max: 30}

buildings:
  hall:
    supplied_by: [centre]
    heat_meter: {node: "ns=2;s=Hall.Heat.Power", unit: kW, min: -100, max: 100}
    dew_point:
      sensor: {node: "ns=2;s=Hall.DewPoint", unit: degC, min: -30, max: 35}
      surface_k: 2  # the emulator's floors are at most 1.7 K colder than their rooms
      margin_k: 1  # as the PLC's own dew switch
    zone_defaults:
      min_c: 21
      max_c: 24
      sensor: {node: "ns=2;s=Hall.{room}.Temperature", unit: degC, min: 5, max: 40}
      valve:
        type: percent
        setpoint: {node: "ns=2;s=Hall.{room}.Valve", unit: percent, min: 0, max: 100}
        feedback: {node: "ns=2;s=Hall.{room}.Position", unit: percent, min: 0, max: 100}
        handshake:
          request: "ns=2;s=Hall.{room}.Request"
          acknowledge: "ns=2;s=Hall.{room}.Acknowledge"
          watchdog: "ns=2;s=Hall.{room}.Watchdog"
    zones:
      north: {max_heat_kw: 8, max_cold_kw: 5, ids: {room: North}}
      south: {max_heat_kw: 8, max_cold_kw: 5, ids: {room: South}}
    model:
      step_minutes: 30
      A: [[0.9895, 0.002], [0.002, 0.9895]]
      B: [[0.04, 0], [0, 0.04]]
      E: [[0.0085, 8e-05], [0.0085, 0.00016]]
  school:
    supplied_by: [centre]
    heat_meter: {node: "ns=2;s=School.Heat.Power", unit: kW, min: -100, max: 100}
    dew_point:
      humidity: {node: "ns=2;s=School.Humidity", unit: percent, min: 5, max: 100}
      surface_k: 2
      margin_k: 1
    zone_defaults:
      min_c: 20
      max_c: 24
      sensor: {node: "ns=2;s=School.{room}.Temperature", unit: degC, min: 5, max: 40}
      valve:
        type: percent
        setpoint: {node: "ns=2;s=School.{room}.Valve", unit: percent, min: 0, max: 100}
        feedback: {node: "ns=2;s=School.{room}.Position", unit: percent, min: 0, max: 100}
        handshake:
          request: "ns=2;s=School.{room}.Request"
          acknowledge: "ns=2;s=School.{room}.Acknowledge"
          watchdog: "ns=2;s=School.{room}.Watchdog"
    zones:
      ground: {max_heat_kw: 7, max_cold_kw: 4, ids: {room: Ground}}
      upper: {max_heat_kw: 7, max_cold_kw: 4, ids: {room: Upper}}
    model:
      step_minutes: 30
      A: [[0.989, 0.002], [0.002, 0.988]]
      B: [[0.048, 0], [0, 0.052]]
      E: [[0.009, 0.00012], [0.01, 0.00016]]
