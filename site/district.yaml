# The paper's district: three hubs and five buildings, two like UMAR and three like DFAB.
#
# Links, COPs, power limits, tariff and comfort band are the paper's. ASSUMED, since it does not
# give them: tank size, loss and margin, run times, demand, the building models and every point.
version: 1
name: district
timezone: Europe/Zurich
mode: shadow

control:
  step_minutes: 30
  horizon_steps: 24
  budget_seconds: 180
  objective: quadratic
  violation_weight: 200
  cost: {comfort_margin_k: 0.5}  # acts only under `objective: cost`, which would ride the edge of the band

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
  hub-1:
    tank:
      capacity_kwh_per_k: 2.56
      loss_kw_per_k: 0.01
      min_c: 28
      max_c: 38
      margin_k: 1.5
      sensor: {node: "ns=2;s=Hub1.Tank.Temperature", unit: degC, min: 5, max: 70}
    heat_pump:
      cop: 3.7095
      min_electric_kw: 8.2
      max_electric_kw: 12.8
      min_on_minutes: 10
      min_off_minutes: 10
      meter: {node: "ns=2;s=Hub1.HeatPump.Power", unit: kW, min: 0, max: 17.8}
      actuator:
        setpoint: {node: "ns=2;s=Hub1.HeatPump.Setpoint", unit: kW, min: 0, max: 12.8}
        enable: "ns=2;s=Hub1.HeatPump.Enable"
        handshake:
          request: "ns=2;s=Hub1.HeatPump.Request"
          acknowledge: "ns=2;s=Hub1.HeatPump.Acknowledge"
          watchdog: "ns=2;s=Hub1.HeatPump.Watchdog"
    boiler:
      max_electric_kw: 20
      meter: {node: "ns=2;s=Hub1.Boiler.Power", unit: kW, min: 0, max: 25}
      actuator:
        setpoint: {node: "ns=2;s=Hub1.Boiler.Setpoint", unit: kW, min: 0, max: 20}
        enable: "ns=2;s=Hub1.Boiler.Enable"
        handshake:
          request: "ns=2;s=Hub1.Boiler.Request"
          acknowledge: "ns=2;s=Hub1.Boiler.Acknowledge"
          watchdog: "ns=2;s=Hub1.Boiler.Watchdog"
    demand:
      typical_kw: 34
      meter: {node: "ns=2;s=Hub1.Demand.Power", unit: kW, min: 0, max: 150}
  hub-2:
    tank:
      capacity_kwh_per_k: 2.56
      loss_kw_per_k: 0.01
      min_c: 28
      max_c: 38
      margin_k: 1.5
      sensor: {node: "ns=2;s=Hub2.Tank.Temperature", unit: degC, min: 5, max: 70}
    heat_pump:
      cop: 3.6728
      min_electric_kw: 8.2
      max_electric_kw: 12.8
      min_on_minutes: 10
      min_off_minutes: 10
      meter: {node: "ns=2;s=Hub2.HeatPump.Power", unit: kW, min: 0, max: 17.8}
      actuator:
        setpoint: {node: "ns=2;s=Hub2.HeatPump.Setpoint", unit: kW, min: 0, max: 12.8}
        enable: "ns=2;s=Hub2.HeatPump.Enable"
        handshake:
          request: "ns=2;s=Hub2.HeatPump.Request"
          acknowledge: "ns=2;s=Hub2.HeatPump.Acknowledge"
          watchdog: "ns=2;s=Hub2.HeatPump.Watchdog"
    boiler:
      max_electric_kw: 20
      meter: {node: "ns=2;s=Hub2.Boiler.Power", unit: kW, min: 0, max: 25}
      actuator:
        setpoint: {node: "ns=2;s=Hub2.Boiler.Setpoint", unit: kW, min: 0, max: 20}
        enable: "ns=2;s=Hub2.Boiler.Enable"
        handshake:
          request: "ns=2;s=Hub2.Boiler.Request"
          acknowledge: "ns=2;s=Hub2.Boiler.Acknowledge"
          watchdog: "ns=2;s=Hub2.Boiler.Watchdog"
    demand:
      typical_kw: 34
      meter: {node: "ns=2;s=Hub2.Demand.Power", unit: kW, min: 0, max: 150}
  hub-3:
    tank:
      capacity_kwh_per_k: 2.56
      loss_kw_per_k: 0.01
      min_c: 28
      max_c: 38
      margin_k: 1.5
      sensor: {node: "ns=2;s=Hub3.Tank.Temperature", unit: degC, min: 5, max: 70}
    heat_pump:
      cop: 3.5367
      min_electric_kw: 8.2
      max_electric_kw: 12.8
      min_on_minutes: 10
      min_off_minutes: 10
      meter: {node: "ns=2;s=Hub3.HeatPump.Power", unit: kW, min: 0, max: 17.8}
      actuator:
        setpoint: {node: "ns=2;s=Hub3.HeatPump.Setpoint", unit: kW, min: 0, max: 12.8}
        enable: "ns=2;s=Hub3.HeatPump.Enable"
        handshake:
          request: "ns=2;s=Hub3.HeatPump.Request"
          acknowledge: "ns=2;s=Hub3.HeatPump.Acknowledge"
          watchdog: "ns=2;s=Hub3.HeatPump.Watchdog"
    boiler:
      max_electric_kw: 20
      meter: {node: "ns=2;s=Hub3.Boiler.Power", unit: kW, min: 0, max: 25}
      actuator:
        setpoint: {node: "ns=2;s=Hub3.Boiler.Setpoint", unit: kW, min: 0, max: 20}
        enable: "ns=2;s=Hub3.Boiler.Enable"
        handshake:
          request: "ns=2;s=Hub3.Boiler.Request"
          acknowledge: "ns=2;s=Hub3.Boiler.Acknowledge"
          watchdog: "ns=2;s=Hub3.Boiler.Watchdog"
    demand:
      typical_kw: 34
      meter: {node: "ns=2;s=Hub3.Demand.Power", unit: kW, min: 0, max: 150}

buildings:
  umar-1:
    supplied_by: [hub-1]
    heat_meter: {node: "ns=2;s=Umar1.Heat.Power", unit: kW, min: 0, max: 20}
    ids: {unit: Umar1}
    zone_defaults: &umar
      min_c: 23
      max_c: 25
      sensor: {node: "ns=2;s={unit}.Room{zone}.Temperature", unit: degC, min: 5, max: 40}
      valve:
        type: percent
        setpoint: {node: "ns=2;s={unit}.Room{zone}.Setpoint", unit: percent, min: 0, max: 100}
        feedback: {node: "ns=2;s={unit}.Room{zone}.Position", unit: percent, min: 0, max: 100}
        handshake:
          request: "ns=2;s={unit}.Room{zone}.Request"
          acknowledge: "ns=2;s={unit}.Room{zone}.Acknowledge"
          watchdog: "ns=2;s={unit}.Room{zone}.Watchdog"
    zones:
      "272": {max_heat_kw: 0.6}
      "273": {max_heat_kw: 1.8}
      "274": {max_heat_kw: 0.6}
    model:
      step_minutes: 30
      A:
        - [0.98717, 0.00255, 0]
        - [0.00087, 0.98838, 0.00081]
        - [0, 0.00203, 0.98981]
      B:
        - [0.5638, 0.0002, 0]
        - [0.0002, 0.1922, 0.0002]
        - [0, 0.0002, 0.4807]
      E:
        - [0.01028, 0.000179]
        - [0.00994, 0.000191]
        - [0.00816, 0.000254]
  umar-2:
    supplied_by: [hub-1, hub-2]
    supply_valves:
      hub-1:
        type: percent
        setpoint: {node: "ns=2;s=Umar2.Supply1.Setpoint", unit: percent, min: 0, max: 100}
        handshake:
          request: "ns=2;s=Umar2.Supply1.Request"
          acknowledge: "ns=2;s=Umar2.Supply1.Acknowledge"
          watchdog: "ns=2;s=Umar2.Supply1.Watchdog"
      hub-2:
        type: percent
        setpoint: {node: "ns=2;s=Umar2.Supply2.Setpoint", unit: percent, min: 0, max: 100}
        handshake:
          request: "ns=2;s=Umar2.Supply2.Request"
          acknowledge: "ns=2;s=Umar2.Supply2.Acknowledge"
          watchdog: "ns=2;s=Umar2.Supply2.Watchdog"
    heat_meter: {node: "ns=2;s=Umar2.Heat.Power", unit: kW, min: 0, max: 20}
    ids: {unit: Umar2}
    zone_defaults: *umar
    zones:
      "272": {max_heat_kw: 0.6}
      "273": {max_heat_kw: 1.8}
      "274": {max_heat_kw: 0.6}
    model:
      step_minutes: 30
      A:
        - [0.9877, 0.00245, 0]
        - [0.00086, 0.98886, 0.00087]
        - [0, 0.00241, 0.98787]
      B:
        - [0.5506, 0.0002, 0]
        - [0.0002, 0.1939, 0.0002]
        - [0, 0.0002, 0.5379]
      E:
        - [0.00985, 0.000254]
        - [0.00941, 0.000191]
        - [0.00972, 0.000277]
  dfab-3:
    supplied_by: [hub-2]
    heat_meter: {node: "ns=2;s=Dfab3.Heat.Power", unit: kW, min: 0, max: 20}
    ids: {unit: Dfab3}
    zone_defaults: &dfab
      min_c: 23
      max_c: 25
      sensor: {node: "ns=2;s={unit}.Room{zone}.Temperature", unit: degC, min: 5, max: 40}
      valve:
        type: thermostat
        setpoint: {node: "ns=2;s={unit}.Room{zone}.Setpoint", unit: degC, min: 10, max: 28}
        neutral_c: 24
        feedback: "ns=2;s={unit}.Room{zone}.Open"
        handshake:
          request: "ns=2;s={unit}.Room{zone}.Request"
          acknowledge: "ns=2;s={unit}.Room{zone}.Acknowledge"
          watchdog: "ns=2;s={unit}.Room{zone}.Watchdog"
    zones:
      "371": {max_heat_kw: 0.83}
      "472": {max_heat_kw: 0.55}
      "474": {max_heat_kw: 1.36}
      "476": {max_heat_kw: 1.39}
      "571": {max_heat_kw: 1.14}
      "573": {max_heat_kw: 1.35}
      "574": {max_heat_kw: 0.75}
    model:
      step_minutes: 30
      A:
        - [0.98794, 0.00171, 0, 0, 0, 0, 0]
        - [0.00203, 0.98773, 0.00203, 0, 0, 0, 0]
        - [0, 0.0008, 0.98913, 0.002, 0, 0, 0]
        - [0, 0, 0.00214, 0.98629, 0.002, 0, 0]
        - [0, 0, 0, 0.00208, 0.98746, 0.00208, 0]
        - [0, 0, 0, 0, 0.00241, 0.98601, 0.00146]
        - [0, 0, 0, 0, 0, 0.00228, 0.98852]
      B:
        - [0.4576, 0.0005, 0, 0, 0, 0, 0]
        - [0.0005, 0.5453, 0.0002, 0, 0, 0, 0]
        - [0, 0.0002, 0.2156, 0.0002, 0, 0, 0]
        - [0, 0, 0.0002, 0.231, 0.0002, 0, 0]
        - [0, 0, 0, 0.0002, 0.2399, 0.0003, 0]
        - [0, 0, 0, 0, 0.0003, 0.2778, 0.0003]
        - [0, 0, 0, 0, 0, 0.0003, 0.4338]
      E:
        - [0.01035, 0.000314]
        - [0.00821, 0.0002]
        - [0.00807, 0.000208]
        - [0.00957, 0.000176]
        - [0.00838, 0.000226]
        - [0.01012, 0.000263]
        - [0.0092, 0.000195]
  dfab-4:
    supplied_by: [hub-2, hub-3]
    supply_valves:
      hub-2:
        type: percent
        setpoint: {node: "ns=2;s=Dfab4.Supply2.Setpoint", unit: percent, min: 0, max: 100}
        handshake:
          request: "ns=2;s=Dfab4.Supply2.Request"
          acknowledge: "ns=2;s=Dfab4.Supply2.Acknowledge"
          watchdog: "ns=2;s=Dfab4.Supply2.Watchdog"
      hub-3:
        type: percent
        setpoint: {node: "ns=2;s=Dfab4.Supply3.Setpoint", unit: percent, min: 0, max: 100}
        handshake:
          request: "ns=2;s=Dfab4.Supply3.Request"
          acknowledge: "ns=2;s=Dfab4.Supply3.Acknowledge"
          watchdog: "ns=2;s=Dfab4.Supply3.Watchdog"
    heat_meter: {node: "ns=2;s=Dfab4.Heat.Power", unit: kW, min: 0, max: 20}
    ids: {unit: Dfab4}
    zone_defaults: *dfab
    zones:
      "371": {max_heat_kw: 0.83}
      "472": {max_heat_kw: 0.55}
      "474": {max_heat_kw: 1.36}
      "476": {max_heat_kw: 1.39}
      "571": {max_heat_kw: 1.14}
      "573": {max_heat_kw: 1.35}
      "574": {max_heat_kw: 0.75}
    model:
      step_minutes: 30
      A:
        - [0.98991, 0.00151, 0, 0, 0, 0, 0]
        - [0.00226, 0.98635, 0.00226, 0, 0, 0, 0]
        - [0, 0.00094, 0.98797, 0.0022, 0, 0, 0]
        - [0, 0, 0.00211, 0.98758, 0.00178, 0, 0]
        - [0, 0, 0, 0.00252, 0.98478, 0.00252, 0]
        - [0, 0, 0, 0, 0.0018, 0.9883, 0.00117]
        - [0, 0, 0, 0, 0, 0.00212, 0.98934]
      B:
        - [0.3774, 0.0004, 0, 0, 0, 0, 0]
        - [0.0004, 0.5652, 0.0003, 0, 0, 0, 0]
        - [0, 0.0003, 0.2341, 0.0002, 0, 0, 0]
        - [0, 0, 0.0002, 0.2244, 0.0003, 0, 0]
        - [0, 0, 0, 0.0003, 0.3167, 0.0003, 0]
        - [0, 0, 0, 0, 0.0003, 0.2265, 0.0002]
        - [0, 0, 0, 0, 0, 0.0002, 0.4116]
      E:
        - [0.00858, 0.000207]
        - [0.00913, 0.000219]
        - [0.00889, 0.000189]
        - [0.00853, 0.000238]
        - [0.01018, 0.000321]
        - [0.00873, 0.00019]
        - [0.00854, 0.000212]
  dfab-5:
    supplied_by: [hub-3]
    heat_meter: {node: "ns=2;s=Dfab5.Heat.Power", unit: kW, min: 0, max: 20}
    ids: {unit: Dfab5}
    zone_defaults: *dfab
    zones:
      "371": {max_heat_kw: 0.83}
      "472": {max_heat_kw: 0.55}
      "474": {max_heat_kw: 1.36}
      "476": {max_heat_kw: 1.39}
      "571": {max_heat_kw: 1.14}
      "573": {max_heat_kw: 1.35}
      "574": {max_heat_kw: 0.75}
    model:
      step_minutes: 30
      A:
        - [0.98906, 0.00152, 0, 0, 0, 0, 0]
        - [0.00227, 0.98631, 0.00227, 0, 0, 0, 0]
        - [0, 0.00076, 0.98916, 0.002, 0, 0, 0]
        - [0, 0, 0.00196, 0.988, 0.00159, 0, 0]
        - [0, 0, 0, 0.00206, 0.98754, 0.00206, 0]
        - [0, 0, 0, 0, 0.00175, 0.98819, 0.00113]
        - [0, 0, 0, 0, 0, 0.00202, 0.98984]
      B:
        - [0.4063, 0.0005, 0, 0, 0, 0, 0]
        - [0.0005, 0.6051, 0.0002, 0, 0, 0, 0]
        - [0, 0.0002, 0.2019, 0.0002, 0, 0, 0]
        - [0, 0, 0.0002, 0.1973, 0.0002, 0, 0]
        - [0, 0, 0, 0.0002, 0.2566, 0.0002, 0]
        - [0, 0, 0, 0, 0.0002, 0.2182, 0.0002]
        - [0, 0, 0, 0, 0, 0.0002, 0.3899]
      E:
        - [0.00942, 0.000171]
        - [0.00915, 0.000285]
        - [0.00808, 0.00018]
        - [0.00845, 0.000163]
        - [0.00834, 0.000209]
        - [0.00893, 0.000259]
        - [0.00814, 0.000185]
