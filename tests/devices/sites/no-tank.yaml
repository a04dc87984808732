# District heat that feeds its building directly.
version: 1
name: no-tank
timezone: Europe/Zurich
control: {objective: cost}
tariff:
  price_per_kwh: 0.3
  periods: [{from: "22:00", to: "06:00", price_per_kwh: 0.18}]
hubs:
  plant:
    devices:
      network: {type: district_heat, max_heat_kw: 20, price_per_kwh: 0.12, periods: [{from: "22:00", to: "06:00", price_per_kwh: 0.08}]}
buildings:
  main:
    supplied_by: plant
    zone_defaults: {min_c: 20, max_c: 24}
    zones: {north: {max_heat_kw: 6}, south: {max_heat_kw: 6}}
