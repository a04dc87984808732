"""Each device's variables, limits and cost: the one statement that all strategies build on."""

import math

import numpy as np

from ehubd.config.bands import comfort_bands_c
from ehubd.config.buildings import Building, Zone
from ehubd.config.hubs import Boiler, HeatPump, Tank
from ehubd.config.site import Site
from ehubd.model.devices import cop, locked_steps, settled_hidden_c, whole_steps
from ehubd.model.snapshot import BuildingSnapshot, HubSnapshot, Snapshot
from ehubd.statement import Agent, Device, Input, Store, Switch, Weights, weights_of

UNBOUNDED_C = 1e3
LEAST_RUNNING_SHARE = 0.01
"""A heat pump with run times but no minimum power shows that it is on by taking this much."""


def state_agents(site: Site, snapshot: Snapshot) -> list[Agent]:
    """State every hub and building of a site, in the site's order."""
    weights, agents = weights_of(site.control, snapshot.price_per_kwh), []
    for name, hub in site.hubs.items():
        now = snapshot.hubs[name]
        devices = {"heat_pump": heat_pump(hub.heat_pump, now, site, snapshot, weights)}
        if hub.boiler:
            devices["boiler"] = boiler(hub.boiler, weights)
        agents.append(Agent(name, "hubs", devices | {"tank": tank(hub.tank, now, site, weights)}))
    for name, settings in site.buildings.items():
        device = building(settings, snapshot.buildings[name], site, snapshot, weights)
        agents.append(Agent(name, "buildings", {"zones": device}))
    return agents


def heat_pump(pump: HeatPump, now: HubSnapshot, site: Site, snapshot: Snapshot, weights: Weights) -> Device:
    """Electric power, off or within its range, that yields heat at the forecast COP."""
    steps, minutes = site.control.horizon_steps, site.control.step_minutes
    max_kw = pump.max_electric_kw * now.heat_pump_available
    switch = None
    if max_kw and (pump.min_electric_kw or pump.start_cost or pump.min_on_minutes or pump.min_off_minutes):
        switch = Switch(
            minimum=pump.min_electric_kw or LEAST_RUNNING_SHARE * max_kw,
            start_cost=pump.start_cost,
            min_on_steps=min(max(whole_steps(pump.min_on_minutes, minutes), 1), steps),
            min_off_steps=min(max(whole_steps(pump.min_off_minutes, minutes), 1), steps),
            was_on=now.heat_pump_on,
            locked_steps=min(locked_steps(pump, now, minutes), steps),
        )
    heat = cop(pump, (now.source_c or snapshot.ambient_c)[:steps])
    return Device((Input(np.full(steps, float(max_kw)), heat, *weights.electricity(max_kw), switch),))


def boiler(settings: Boiler, weights: Weights) -> Device:
    """Electric power that yields as much heat."""
    one, max_kw = np.ones(weights.steps), settings.max_electric_kw
    return Device((Input(max_kw * one, one, *weights.electricity(max_kw)),))


def tank(settings: Tank, now: HubSnapshot, site: Site, weights: Weights) -> Device:
    """One temperature that takes up the hub's surplus, serves uncontrolled demand and leaks."""
    steps, lossless = weights.steps, site.control.step_hours / settings.capacity_kwh_per_k
    leak = settings.loss_kw_per_k * lossless
    lost = -math.expm1(-leak)
    store = Store(
        start=np.array([now.tank_c], float),
        transition=np.array([[1 - lost]]),
        gain=np.zeros((1, 0)),
        drift=np.full((steps, 1), lost * settings.surroundings_c),
        low=np.full((steps, 1), settings.min_c + settings.margin_k, float),
        high=np.full((steps, 1), settings.max_c - settings.margin_k, float),
        weight=weights.tank,
        absorbs=np.array([lossless * lost / leak if leak else lossless]),
    )
    return Device(store=store, demand_kw=np.array(now.demand_kw[:steps], float))


def building(
    settings: Building, now: BuildingSnapshot, site: Site, snapshot: Snapshot, weights: Weights
) -> Device:
    """Heat to each zone, and the zone and hidden temperatures that follow from it and the weather."""
    model, steps = settings.model, weights.steps
    start = [now.zones_c[name] for name in settings.zones]
    if model.hidden:
        start.extend(now.hidden_c or settled_hidden_c(model, start, snapshot.ambient_c[0]))
    drift = (np.array(model.E) @ np.array([snapshot.ambient_c[:steps], snapshot.irradiance_w_m2[:steps]])).T
    for constant in (model.offset_k, now.disturbance_k):
        drift = drift + (constant or 0.0)
    low, high = comfort_bands_c(
        settings.zones.values(), site.zone_info, snapshot.time, site.control.step, steps
    )
    margin_k = [max(weights.comfort_margin_k, now.margin_k.get(name, 0.0)) for name in settings.zones]
    inset = np.minimum(margin_k, (high - low) / 2)
    released = [name in now.uncontrolled_kw for name in settings.zones]
    store = Store(
        start=np.array(start, float),
        transition=np.array(model.A, float),
        gain=np.array(model.B, float),
        drift=drift,
        low=np.where(released, -UNBOUNDED_C, low + inset),
        high=np.where(released, UNBOUNDED_C, np.maximum(high - inset, low + inset)),
        weight=weights.comfort,
    )
    inputs = (_zone(zone, now.uncontrolled_kw.get(name), weights) for name, zone in settings.zones.items())
    return Device(tuple(inputs), store)


def _zone(zone: Zone, uncontrolled_kw: float | None, weights: Weights) -> Input:
    one, costs = np.ones(weights.steps), weights.zone_heat(zone.max_heat_kw)
    if uncontrolled_kw is not None:
        return Input(uncontrolled_kw * one, -one, *costs, lower=uncontrolled_kw)
    return Input(zone.max_heat_kw * one, -one, *costs, Switch(zone.min_heat_kw) if zone.min_heat_kw else None)
