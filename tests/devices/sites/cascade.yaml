# Three equal heat pumps and district heat on one tank.
version: 1
name: cascade
timezone: Europe/Zurich
control: {objective: cost}
tariff:
  price_per_kwh: 0.3
  periods: [{from: "22:00", to: "06:00", price_per_kwh: 0.18}]
hubs:
  plant:
    devices:
      buffer: {type: tank, capacity_kwh_per_k: 3, min_c: 35, max_c: 50}
      pump-1: &pump {type: heat_pump, cop: 3.5, min_electric_kw: 1.5, max_electric_kw: 4, min_on_minutes: 20, min_off_minutes: 15}
      pump-2: *pump
      pump-3: *pump
      network: {type: district_heat, max_heat_kw: 40, price_per_kwh: 0.14, peak_price_per_kw: 5}
      others: {type: demand, typical_kw: 8}
buildings:
  main:
    supplied_by: plant
    zone_defaults: {min_c: 20, max_c: 24}
    zones: {north: {max_heat_kw: 6}, south: {max_heat_kw: 6}}
