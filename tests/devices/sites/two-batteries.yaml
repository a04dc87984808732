# Two arrays and two batteries beside a heat pump, behind one grid connection.
version: 1
name: two-batteries
timezone: Europe/Zurich
control: {objective: cost}
tariff:
  price_per_kwh: 0.3
  periods: [{from: "22:00", to: "06:00", price_per_kwh: 0.18}]
hubs:
  plant:
    devices:
      buffer: {type: tank, capacity_kwh_per_k: 2, min_c: 35, max_c: 50}
      pump: {type: heat_pump, cop: 3.5, min_electric_kw: 1, max_electric_kw: 4, min_on_minutes: 20, min_off_minutes: 15}
      east: {type: pv, peak_kw: 8}
      west: {type: pv, peak_kw: 5}
      cellar: {type: battery, capacity_kwh: 10, max_kw: 5}
      garage: {type: battery, capacity_kwh: 5, max_kw: 3}
      house: {type: load, typical_kw: 1.5}
      mains: {type: grid, max_import_kw: 12, max_export_kw: 4, feed_in_per_kwh: 0.06}
buildings:
  main:
    supplied_by: plant
    zone_defaults: {min_c: 20, max_c: 24}
    zones: {north: {max_heat_kw: 4}, south: {max_heat_kw: 4}}
