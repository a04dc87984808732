# One owner's part of a networked site. Run it with `ehubd agent`.
version: 1
name: district/umar-2
network:
  broker: tls://127.0.0.1:4222
  owner: umar-2
  remote_hubs: [hub-1, hub-2]
timezone: Europe/Zurich
mode: shadow
control:
  step_minutes: 30
  horizon_steps: 24
  budget_seconds: 180.0
  objective: quadratic
  violation_weight: 200.0
  cost: {comfort_margin_k: 0.5}
tariff:
  currency: CHF
  price_per_kwh: 0.2806
  periods:
  - {from: '22:00', to: '06:00', price_per_kwh: 0.1707}
opcua: {endpoint: 'opc.tcp://127.0.0.1:4840'}
weather:
  ambient: {node: ns=2;s=Weather.Ambient, unit: degC, min: -35.0, max: 45.0}
  irradiance: {node: ns=2;s=Weather.Irradiance, unit: W/m2, min: -20.0, max: 1500.0}
buildings:
  umar-2:
    supplied_by: [hub-1, hub-2]
    supply_valves:
      hub-1:
        setpoint: {node: ns=2;s=Umar2.Supply1.Setpoint, unit: percent, min: 0.0, max: 100.0}
        handshake: {request: ns=2;s=Umar2.Supply1.Request, acknowledge: ns=2;s=Umar2.Supply1.Acknowledge, watchdog: ns=2;s=Umar2.Supply1.Watchdog}
        type: percent
      hub-2:
        setpoint: {node: ns=2;s=Umar2.Supply2.Setpoint, unit: percent, min: 0.0, max: 100.0}
        handshake: {request: ns=2;s=Umar2.Supply2.Request, acknowledge: ns=2;s=Umar2.Supply2.Acknowledge, watchdog: ns=2;s=Umar2.Supply2.Watchdog}
        type: percent
    heat_meter: {node: ns=2;s=Umar2.Heat.Power, unit: kW, min: 0.0, max: 20.0}
    zones:
      '272':
        max_heat_kw: 0.6
        min_c: 23.0
        max_c: 25.0
        sensor: {node: ns=2;s=Umar2.Room272.Temperature, unit: degC, min: 5.0, max: 40.0}
        valve:
          setpoint: {node: ns=2;s=Umar2.Room272.Setpoint, unit: percent, min: 0.0, max: 100.0}
          handshake: {request: ns=2;s=Umar2.Room272.Request, acknowledge: ns=2;s=Umar2.Room272.Acknowledge, watchdog: ns=2;s=Umar2.Room272.Watchdog}
          type: percent
          feedback: {node: ns=2;s=Umar2.Room272.Position, unit: percent, min: 0.0, max: 100.0}
      '273':
        max_heat_kw: 1.8
        min_c: 23.0
        max_c: 25.0
        sensor: {node: ns=2;s=Umar2.Room273.Temperature, unit: degC, min: 5.0, max: 40.0}
        valve:
          setpoint: {node: ns=2;s=Umar2.Room273.Setpoint, unit: percent, min: 0.0, max: 100.0}
          handshake: {request: ns=2;s=Umar2.Room273.Request, acknowledge: ns=2;s=Umar2.Room273.Acknowledge, watchdog: ns=2;s=Umar2.Room273.Watchdog}
          type: percent
          feedback: {node: ns=2;s=Umar2.Room273.Position, unit: percent, min: 0.0, max: 100.0}
      '274':
        max_heat_kw: 0.6
        min_c: 23.0
        max_c: 25.0
        sensor: {node: ns=2;s=Umar2.Room274.Temperature, unit: degC, min: 5.0, max: 40.0}
        valve:
          setpoint: {node: ns=2;s=Umar2.Room274.Setpoint, unit: percent, min: 0.0, max: 100.0}
          handshake: {request: ns=2;s=Umar2.Room274.Request, acknowledge: ns=2;s=Umar2.Room274.Acknowledge, watchdog: ns=2;s=Umar2.Room274.Watchdog}
          type: percent
          feedback: {node: ns=2;s=Umar2.Room274.Position, unit: percent, min: 0.0, max: 100.0}
    model:
      step_minutes: 30.0
      A:
      - [0.9877, 0.00245, 0.0]
      - [0.00086, 0.98886, 0.00087]
      - [0.0, 0.00241, 0.98787]
      B:
      - [0.5506, 0.0002, 0.0]
      - [0.0002, 0.1939, 0.0002]
      - [0.0, 0.0002, 0.5379]
      E:
      - [0.00985, 0.000254]
      - [0.00941, 0.000191]
      - [0.00972, 0.000277]
monitoring: {port: 9824}
