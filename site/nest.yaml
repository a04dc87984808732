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
    zones:
      "371":
        max_heat_kw: 0.83
        min_c: 22
        max_c: 24
        sensor: {node: "ns=2;s=Gateway.PLC1.65NT-71331-D001.PLC1.Units.str3T3.strRead.strSensoren.strR1.strB870.rValue1", unit: degC, min: 5, max: 40}
        valve:
          type: thermostat
          setpoint: {node: "ns=2;s=Gateway.PLC1.65NT-71331-D001.PLC1.Units.str3T3.strWrite_L.strSensoren.strR1.strB870.rValue1", unit: degC, min: 10, max: 28}
          neutral_c: 23  # ASSUMED
          min_pulse_seconds: 180  # ASSUMED
          handshake:
            request: "ns=2;s=Gateway.PLC1.65NT-71331-D001.PLC1.Units.str3T3.strWrite_L.strSensoren.strR1.strB870.bReqResearch"
            acknowledge: "ns=2;s=Gateway.PLC1.65NT-71331-D001.PLC1.Units.str3T3.strRead.strSensoren.strR1.strB870.bAckResearch"
            watchdog: "ns=2;s=Gateway.PLC1.65NT-71331-D001.PLC1.Units.str3T3.strWrite_L.strSensoren.strR1.strB870.bWdResearch"
          feedback:
            - "ns=2;s=Gateway.PLC1.65NT-71331-D001.PLC1.Units.str3T3.strRead.strAktoren.strZ1.strY700.bValue1"
            - "ns=2;s=Gateway.PLC1.65NT-71331-D001.PLC1.Units.str3T3.strRead.strAktoren.strZ1.strY701.bValue1"
            - "ns=2;s=Gateway.PLC1.65NT-71331-D001.PLC1.Units.str3T3.strRead.strAktoren.strZ1.strY702.bValue1"
            - "ns=2;s=Gateway.PLC1.65NT-71331-D001.PLC1.Units.str3T3.strRead.strAktoren.strZ1.strY703.bValue1"
            - "ns=2;s=Gateway.PLC1.65NT-71331-D001.PLC1.Units.str3T3.strRead.strAktoren.strZ1.strY704.bValue1"
            - "ns=2;s=Gateway.PLC1.65NT-71331-D001.PLC1.Units.str3T3.strRead.strAktoren.strZ1.strY705.bValue1"
            - "ns=2;s=Gateway.PLC1.65NT-71331-D001.PLC1.Units.str3T3.strRead.strAktoren.strZ1.strY706.bValue1"
      "472":
        max_heat_kw: 0.55
        min_c: 22
        max_c: 24
        sensor: {node: "ns=2;s=Gateway.PLC1.65NT-71331-D001.PLC1.Units.str3T3.strRead.strSensoren.strR2.strB870.rValue1", unit: degC, min: 5, max: 40}
        valve:
          type: thermostat
          setpoint: {node: "ns=2;s=Gateway.PLC1.65NT-71331-D001.PLC1.Units.str3T3.strWrite_L.strSensoren.strR2.strB870.rValue1", unit: degC, min: 10, max: 28}
          neutral_c: 23  # ASSUMED
          min_pulse_seconds: 180  # ASSUMED
          handshake:
            request: "ns=2;s=Gateway.PLC1.65NT-71331-D001.PLC1.Units.str3T3.strWrite_L.strSensoren.strR2.strB870.bReqResearch"
            acknowledge: "ns=2;s=Gateway.PLC1.65NT-71331-D001.PLC1.Units.str3T3.strRead.strSensoren.strR2.strB870.bAckResearch"
            watchdog: "ns=2;s=Gateway.PLC1.65NT-71331-D001.PLC1.Units.str3T3.strWrite_L.strSensoren.strR2.strB870.bWdResearch"
          feedback:
            - "ns=2;s=Gateway.PLC1.65NT-71331-D001.PLC1.Units.str3T3.strRead.strAktoren.strZ2.strY700.bValue1"
            - "ns=2;s=Gateway.PLC1.65NT-71331-D001.PLC1.Units.str3T3.strRead.strAktoren.strZ2.strY701.bValue1"
            - "ns=2;s=Gateway.PLC1.65NT-71331-D001.PLC1.Units.str3T3.strRead.strAktoren.strZ2.strY706.bValue1"
      "474":  # ASSUMED: that these points belong to this room number
        max_heat_kw: 1.36
        min_c: 22
        max_c: 24
        sensor: {node: "ns=2;s=Gateway.PLC1.65NT-71331-D001.PLC1.Units.str3T3.strRead.strSensoren.strR2.strB871.rValue1", unit: degC, min: 5, max: 40}
        valve:
          type: thermostat
          setpoint: {node: "ns=2;s=Gateway.PLC1.65NT-71331-D001.PLC1.Units.str3T3.strWrite_L.strSensoren.strR2.strB871.rValue1", unit: degC, min: 10, max: 28}
          neutral_c: 23  # ASSUMED
          min_pulse_seconds: 180  # ASSUMED
          handshake:
            request: "ns=2;s=Gateway.PLC1.65NT-71331-D001.PLC1.Units.str3T3.strWrite_L.strSensoren.strR2.strB871.bReqResearch"
            acknowledge: "ns=2;s=Gateway.PLC1.65NT-71331-D001.PLC1.Units.str3T3.strRead.strSensoren.strR2.strB871.bAckResearch"
            watchdog: "ns=2;s=Gateway.PLC1.65NT-71331-D001.PLC1.Units.str3T3.strWrite_L.strSensoren.strR2.strB871.bWdResearch"
          feedback:
            - "ns=2;s=Gateway.PLC1.65NT-71331-D001.PLC1.Units.str3T3.strRead.strAktoren.strZ2.strY702.bValue1"
      "476":  # ASSUMED: that these points belong to this room number
        max_heat_kw: 1.39
        min_c: 22
        max_c: 24
        sensor: {node: "ns=2;s=Gateway.PLC1.65NT-71331-D001.PLC1.Units.str3T3.strRead.strSensoren.strR2.strB872.rValue1", unit: degC, min: 5, max: 40}
        valve:
          type: thermostat
          setpoint: {node: "ns=2;s=Gateway.PLC1.65NT-71331-D001.PLC1.Units.str3T3.strWrite_L.strSensoren.strR2.strB872.rValue1", unit: degC, min: 10, max: 28}
          neutral_c: 23  # ASSUMED
          min_pulse_seconds: 180  # ASSUMED
          handshake:
            request: "ns=2;s=Gateway.PLC1.65NT-71331-D001.PLC1.Units.str3T3.strWrite_L.strSensoren.strR2.strB872.bReqResearch"
            acknowledge: "ns=2;s=Gateway.PLC1.65NT-71331-D001.PLC1.Units.str3T3.strRead.strSensoren.strR2.strB872.bAckResearch"
            watchdog: "ns=2;s=Gateway.PLC1.65NT-71331-D001.PLC1.Units.str3T3.strWrite_L.strSensoren.strR2.strB872.bWdResearch"
          feedback:
            - "ns=2;s=Gateway.PLC1.65NT-71331-D001.PLC1.Units.str3T3.strRead.strAktoren.strZ2.strY703.bValue1"
            - "ns=2;s=Gateway.PLC1.65NT-71331-D001.PLC1.Units.str3T3.strRead.strAktoren.strZ2.strY704.bValue1"
            - "ns=2;s=Gateway.PLC1.65NT-71331-D001.PLC1.Units.str3T3.strRead.strAktoren.strZ2.strY705.bValue1"
      "571":
        max_heat_kw: 1.14
        min_c: 22
        max_c: 24
        sensor: {node: "ns=2;s=Gateway.PLC1.65NT-71331-D001.PLC1.Units.str3T3.strRead.strSensoren.strR3.strB870.rValue1", unit: degC, min: 5, max: 40}
        valve:
          type: thermostat
          setpoint: {node: "ns=2;s=Gateway.PLC1.65NT-71331-D001.PLC1.Units.str3T3.strWrite_L.strSensoren.strR3.strB870.rValue1", unit: degC, min: 10, max: 28}
          neutral_c: 23  # ASSUMED
          min_pulse_seconds: 180  # ASSUMED
          handshake:
            request: "ns=2;s=Gateway.PLC1.65NT-71331-D001.PLC1.Units.str3T3.strWrite_L.strSensoren.strR3.strB870.bReqResearch"
            acknowledge: "ns=2;s=Gateway.PLC1.65NT-71331-D001.PLC1.Units.str3T3.strRead.strSensoren.strR3.strB870.bAckResearch"
            watchdog: "ns=2;s=Gateway.PLC1.65NT-71331-D001.PLC1.Units.str3T3.strWrite_L.strSensoren.strR3.strB870.bWdResearch"
          feedback:
            - "ns=2;s=Gateway.PLC1.65NT-71331-D001.PLC1.Units.str3T3.strRead.strAktoren.strZ3.strY700.bValue1"
            - "ns=2;s=Gateway.PLC1.65NT-71331-D001.PLC1.Units.str3T3.strRead.strAktoren.strZ3.strY705.bValue1"
            - "ns=2;s=Gateway.PLC1.65NT-71331-D001.PLC1.Units.str3T3.strRead.strAktoren.strZ3.strY706.bValue1"
      "573":
        max_heat_kw: 1.35
        min_c: 22
        max_c: 24
        sensor: {node: "ns=2;s=Gateway.PLC1.65NT-71331-D001.PLC1.Units.str3T3.strRead.strSensoren.strR3.strB871.rValue1", unit: degC, min: 5, max: 40}
        valve:
          type: thermostat
          setpoint: {node: "ns=2;s=Gateway.PLC1.65NT-71331-D001.PLC1.Units.str3T3.strWrite_L.strSensoren.strR3.strB871.rValue1", unit: degC, min: 10, max: 28}
          neutral_c: 23  # ASSUMED
          min_pulse_seconds: 180  # ASSUMED
          handshake:
            request: "ns=2;s=Gateway.PLC1.65NT-71331-D001.PLC1.Units.str3T3.strWrite_L.strSensoren.strR3.strB871.bReqResearch"
            acknowledge: "ns=2;s=Gateway.PLC1.65NT-71331-D001.PLC1.Units.str3T3.strRead.strSensoren.strR3.strB871.bAckResearch"
            watchdog: "ns=2;s=Gateway.PLC1.65NT-71331-D001.PLC1.Units.str3T3.strWrite_L.strSensoren.strR3.strB871.bWdResearch"
          feedback:
            - "ns=2;s=Gateway.PLC1.65NT-71331-D001.PLC1.Units.str3T3.strRead.strAktoren.strZ3.strY704.bValue1"
      "574":  # ASSUMED: that these points belong to this room number
        max_heat_kw: 0.75
        min_c: 22
        max_c: 24
        sensor: {node: "ns=2;s=Gateway.PLC1.65NT-71331-D001.PLC1.Units.str3T3.strRead.strSensoren.strR3.strB872.rValue1", unit: degC, min: 5, max: 40}
        valve:
          type: thermostat
          setpoint: {node: "ns=2;s=Gateway.PLC1.65NT-71331-D001.PLC1.Units.str3T3.strWrite_L.strSensoren.strR3.strB872.rValue1", unit: degC, min: 10, max: 28}
          neutral_c: 23  # ASSUMED
          min_pulse_seconds: 180  # ASSUMED
          handshake:
            request: "ns=2;s=Gateway.PLC1.65NT-71331-D001.PLC1.Units.str3T3.strWrite_L.strSensoren.strR3.strB872.bReqResearch"
            acknowledge: "ns=2;s=Gateway.PLC1.65NT-71331-D001.PLC1.Units.str3T3.strRead.strSensoren.strR3.strB872.bAckResearch"
            watchdog: "ns=2;s=Gateway.PLC1.65NT-71331-D001.PLC1.Units.str3T3.strWrite_L.strSensoren.strR3.strB872.bWdResearch"
          feedback:
            - "ns=2;s=Gateway.PLC1.65NT-71331-D001.PLC1.Units.str3T3.strRead.strAktoren.strZ3.strY701.bValue1"
            - "ns=2;s=Gateway.PLC1.65NT-71331-D001.PLC1.Units.str3T3.strRead.strAktoren.strZ3.strY702.bValue1"
            - "ns=2;s=Gateway.PLC1.65NT-71331-D001.PLC1.Units.str3T3.strRead.strAktoren.strZ3.strY703.bValue1"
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
