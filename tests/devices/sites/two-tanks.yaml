# A cool tank with a heat pump and a hot one, and a gas boiler that serves both.
version: 1
name: two-tanks
timezone: Europe/Zurich
control: {objective: cost}
tariff:
  price_per_kwh: 0.3
  periods: [{from: "22:00", to: "06:00", price_per_kwh: 0.18}]
hubs:
  plant:
    devices:
      floors: {type: tank, capacity_kwh_per_k: 2.3, min_c: 30, max_c: 42}
      radiators: {type: tank, capacity_kwh_per_k: 1.5, min_c: 45, max_c: 60, supplies: old-wing}
      pump: {type: heat_pump, cop: 3.8, min_electric_kw: 1.5, max_electric_kw: 5, min_on_minutes: 20, min_off_minutes: 15}
      gas: {type: fuel_boiler, serves: [floors, radiators], fuel: gas, max_heat_kw: 30, price_per_kwh: 0.13}
      workshop: {type: demand, draws_on: radiators, typical_kw: 4}
buildings:
  new-wing:
    supplied_by: plant
    zone_defaults: {min_c: 20, max_c: 24}
    zones: {north: {max_heat_kw: 5}, south: {max_heat_kw: 5}}
  old-wing:
    supplied_by: plant
    zone_defaults: {min_c: 20, max_c: 24}
    zones: {north: {max_heat_kw: 4}, south: {max_heat_kw: 4}}
