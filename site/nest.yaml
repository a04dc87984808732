# The paper's experiment: NEST's medium-temperature hub heats the seven rooms of the DFAB unit.
#
# This file has run only against the emulator. The ids of rooms, valves and the weather station
# follow public clients written for NEST around 2020. Everything marked ASSUMED is not published,
# and so are all plausible ranges: check them on site, starting with `ehubd check --connect`.
version: 1
name: nest
timezone: Europe/Zurich
mode: shadow  # reads, plans and records; `active` also writes

control:
  step_minutes: 30
  budget_seconds: 180
  objective: cost  # the paper's experiment is `quadratic`, with a tank margin_k of 1.5
  violation_weight: 200  # acts only under `quadratic`

# The local tariff of the paper's study. Its experiment weighted every hour with 1.
tariff:
  currency: CHF
  price_per_kwh: 0.2806
  periods:
    - {from: "22:00", to: "06:00", price_per_kwh: 0.1707}

opcua:
  endpoint: opc.tcp://127.0.0.1:4840  # the emulator, `ehubd hil serve nest`; put the PLC's address here

weather:
  ambient: {node: "ns=2;s=Gateway.PLC1.65NT-03032-D001.PLC1.MET51.strMET51Read.strWetterstation.strStation1.lrLufttemperatur", unit: degC, min: -35, max: 45}
  irradiance: {node: "ns=2;s=Gateway.PLC1.65NT-03032-D001.PLC1.MET51.strMET51Read.strWetterstation.strStation1.lrGlobalstrahlung", unit: W/m2, min: -20, max: 1500}

hubs:
  hub-1:  # ASSUMED: every node id of this hub
    tank:
      capacity_kwh_per_k: 2.56  # ASSUMED: 2,200 l
      loss_kw_per_k: 0.01  # ASSUMED
      min_c: 28
      max_c: 38
      sensor: {node: "ns=2;s=Gateway.PLC1.Assumed.Hub.Tank.Temperature", unit: degC, min: 5, max: 70}
    heat_pump:
      cop: 3.53
      min_electric_kw: 8.2
      max_electric_kw: 12.8
      min_on_minutes: 10  # ASSUMED
      min_off_minutes: 10  # ASSUMED
      meter: {node: "ns=2;s=Gateway.PLC1.Assumed.Hub.HeatPump.Power", unit: kW, min: 0, max: 17.8}
      actuator:
        setpoint: {node: "ns=2;s=Gateway.PLC1.Assumed.Hub.HeatPump.Setpoint", unit: kW, min: 0, max: 12.8}
        enable: "ns=2;s=Gateway.PLC1.Assumed.Hub.HeatPump.Enable"
        handshake:
          request: "ns=2;s=Gateway.PLC1.Assumed.Hub.HeatPump.Request"
          acknowledge: "ns=2;s=Gateway.PLC1.Assumed.Hub.HeatPump.Acknowledge"
          watchdog: "ns=2;s=Gateway.PLC1.Assumed.Hub.HeatPump.Watchdog"
    demand:  # the rest of NEST
      typical_kw: 30  # ASSUMED
      meter: {node: "ns=2;s=Gateway.PLC1.Assumed.Hub.Demand.Power", unit: kW, min: 0, max: 150}

buildings:
  dfab:
    supplied_by: [hub-1]
    heat_meter: {node: "ns=2;s=Gateway.PLC1.Assumed.DFAB.Heat.Power", unit: kW, min: 0, max: 20}  # ASSUMED
    ids: {unit: "ns=2;s=Gateway.PLC1.65NT-71331-D001.PLC1.Units.str3T3"}
    zone_defaults:
      min_c: 22
      max_c: 24
      sensor: {node: "{unit}.strRead.strSensoren.strR{floor}.str{probe}.rValue1", unit: degC, min: 5, max: 40}
      valve:
        type: thermostat
        setpoint: {node: "{unit}.strWrite_L.strSensoren.strR{floor}.str{probe}.rValue1", unit: degC, min: 10, max: 28}
        neutral_c: 23  # ASSUMED
        min_pulse_seconds: 180  # ASSUMED
        handshake:
          request: "{unit}.strWrite_L.strSensoren.strR{floor}.str{probe}.bReqResearch"
          acknowledge: "{unit}.strRead.strSensoren.strR{floor}.str{probe}.bAckResearch"
          watchdog: "{unit}.strWrite_L.strSensoren.strR{floor}.str{probe}.bWdResearch"
        feedback: "{unit}.strRead.strAktoren.strZ{floor}.str{loops}.bValue1"
    zones:  # ASSUMED: that the points of 474, 476 and 574 belong to these room numbers
      "371": {max_heat_kw: 0.83, ids: {floor: "1", probe: B870, loops: [Y700, Y701, Y702, Y703, Y704, Y705, Y706]}}
      "472": {max_heat_kw: 0.55, ids: {floor: "2", probe: B870, loops: [Y700, Y701, Y706]}}
      "474": {max_heat_kw: 1.36, ids: {floor: "2", probe: B871, loops: [Y702]}}
      "476": {max_heat_kw: 1.39, ids: {floor: "2", probe: B872, loops: [Y703, Y704, Y705]}}
      "571": {max_heat_kw: 1.14, ids: {floor: "3", probe: B870, loops: [Y700, Y705, Y706]}}
      "573": {max_heat_kw: 1.35, ids: {floor: "3", probe: B871, loops: [Y704]}}
      "574": {max_heat_kw: 0.75, ids: {floor: "3", probe: B872, loops: [Y701, Y702, Y703]}}
    # ASSUMED: a sample with one state a room, a time constant of about 55 h, and heating that holds
    # about 34 K above ambient. Replace it with a model from `ehubd identify`.
    model:
      step_minutes: 30
      A:
        - [0.9893, 0.00143, 0, 0, 0, 0, 0]
        - [0.00222, 0.98663, 0.00221, 0, 0, 0, 0]
        - [0, 0.00092, 0.98648, 0.00232, 0, 0, 0]
        - [0, 0, 0.00211, 0.98749, 0.00189, 0, 0]
        - [0, 0, 0, 0.00222, 0.98659, 0.00222, 0]
        - [0, 0, 0, 0, 0.00201, 0.9873, 0.00123]
        - [0, 0, 0, 0, 0, 0.00209, 0.98947]
      B:
        - [0.3893, 0.0004, 0, 0, 0, 0, 0]
        - [0.0004, 0.6023, 0.0003, 0, 0, 0, 0]
        - [0, 0.0003, 0.2493, 0.0003, 0, 0, 0]
        - [0, 0, 0.0003, 0.2267, 0.0003, 0, 0]
        - [0, 0, 0, 0.0003, 0.2659, 0.0003, 0]
        - [0, 0, 0, 0, 0.0003, 0.241, 0.0003]
        - [0, 0, 0, 0, 0, 0.0003, 0.4102]
      E:
        - [0.00927, 0.000201]
        - [0.00894, 0.000226]
        - [0.01028, 0.000188]
        - [0.00851, 0.000209]
        - [0.00897, 0.000177]
        - [0.00946, 0.000197]
        - [0.00844, 0.000246]
