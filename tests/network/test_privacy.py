"""What passes through a real broker, and what it lets an owner's certificate do."""

import json
import signal
from base64 import urlsafe_b64decode

import numpy as np

from ehubd.daemon.coordinator_service import load_roster
from ehubd.network import split
from ehubd.network.bus import Bus
from ehubd.network.messages import Call
from ehubd.network.subjects import down, up
from ehubd.site import load_site

ARRAYS = {"prices", "flows_kw", "targets_kw", "penalties"}
BOOKKEEPING = {
    *("version", "kind", "cycle", "round", "ticket", "term", "seconds", "step_minutes", "horizon_steps"),
    *("links", "side", "stage", "keep", "firm", "iterations", "residual_kw", "converged", "absent"),
    *("holder", "agreed", "planned", "hub", "building", "time"),
}


def leaves(item, key=""):
    """Yield every value in a document with its key, unpacking arrays."""
    if isinstance(item, dict):
        for name, value in item.items():
            yield from leaves(value, name)
    elif isinstance(item, list):
        for value in item:
            yield from leaves(value, key)
    elif key in ARRAYS and isinstance(item, str):
        yield from ((key, value) for value in np.frombuffer(urlsafe_b64decode(item)).tolist())
    else:
        yield key, item


def fractions(documents):
    return {round(v, 9) for _, v in leaves(documents) if isinstance(v, float) and abs(v - round(v)) > 1e-4}


def marked(district):
    """Return the district with limits that could not turn up by chance."""
    band = {"min_c": 23.0123, "max_c": 25.0456}
    hub = {"tank": {"min_c": 28.0789, "max_c": 38.0987}, "boiler": {"max_electric_kw": 19.9654}}
    return district.changed(
        {
            "hubs": dict.fromkeys(district.hubs, hub),
            "buildings": {n: {"zones": dict.fromkeys(b.zones, band)} for n, b in district.buildings.items()},
        }
    )


async def reload_broker(network, until):
    network.broker.process.send_signal(signal.SIGHUP)
    await until(lambda: "Reloaded server configuration" in network.broker.log.read_text())


def test_all_traffic_holds_no_temperature_limit_or_model(on_network, district, snapshot, until):
    site, traffic = marked(district), []

    async def work(network):
        file = network.broker.configuration
        file.write_text(
            file.read_text().replace('"_INBOX.>"', '">"')
        )  # so that the recorder hears everything
        await reload_broker(network, until)
        settings = load_roster(network.folder / split.COORDINATOR_FILE).network
        recorder = Bus(settings, [">"], lambda *message: traffic.append(message))
        network.undo.push_async_callback(recorder.close)
        await recorder.connect()
        coordinator = await network.add_coordinator(answer_seconds=60)
        for owner in network.owners:
            await network.add_owner(owner)
        plans = await network.plan(snapshot)
        await until(lambda: any(subject.endswith(".ledger") and data for subject, data in traffic))
        assert sum(subject.startswith("ehubd.") for subject, _ in traffic) >= coordinator.bus.messages.total()
        return plans

    plans = on_network(work, site)
    ours = [json.loads(data) for subject, data in traffic if subject.startswith(("ehubd.", "$KV."))]
    assert {key for key, _ in leaves(ours)} <= ARRAYS | BOOKKEEPING | {"cost"}
    assert all(
        {"version", "cycle", "round"} <= json.loads(d).keys() for s, d in traffic if s.startswith("ehubd.")
    )
    parts = [plan.model_dump(mode="json") for plan in plans.values()]
    predicted = [
        [h["tank_c"] for h in p["hubs"].values()] + [b["zones_c"] for b in p["buildings"].values()]
        for p in parts
    ]
    secrets = fractions([site.as_document(), snapshot.model_dump(mode="json"), predicted])
    assert {23.0123, 38.0987, 31.4159, 3.7095, round(site.buildings["dfab-3"].model.A[0][0], 9)} <= secrets
    seen = fractions(ours)
    assert round(plans["umar-1"].buildings["umar-1"].draws_kw["hub-1"][3], 9) in seen
    assert not seen & secrets
    text = b" ".join(data for _, data in traffic).decode()
    assert not [word for word in ("ns=2;", '"272"', '"tank', '"zones') if word in text]
    others = b" ".join(data for subject, data in traffic if subject == down("umar-1")).decode()
    assert [name for name in (*site.hubs, *site.buildings) if f'"{name}"' in others] == ["hub-1", "umar-1"]


def test_an_owner_can_neither_read_nor_speak_for_another(on_network, snapshot, until):
    async def work(network):
        def connect(settings, *subjects):
            heard = []
            bus = Bus(settings, subjects, lambda subject, _: heard.append(subject))
            network.undo.push_async_callback(bus.close)
            return bus, heard

        ours, theirs = (load_site(network.folder / split.owner_file(o)).network for o in ("umar-1", "umar-2"))
        closed = [down("umar-2"), up("umar-2"), down("*"), ">", "$KV.ehubd.>", "_INBOX.>"]
        owner, overheard = connect(ours, *closed, down("umar-1"))
        other, told = connect(theirs, down("umar-2"))
        coordinator, received = connect(load_roster(network.folder / split.COORDINATOR_FILE).network, up("*"))
        assert all([await bus.connect() for bus in (owner, other, coordinator)])
        message = Call(cycle=snapshot.time)
        for subject in (up("umar-2"), down("umar-2"), "ehubd.gone.umar-2", "$KV.ehubd.lease", "$JS.API.INFO"):
            await owner.send(subject, message)
            await until(lambda: f'publish to "{subject}"'.lower() in owner.problem.lower())  # noqa: B023
        # What is allowed comes last, so by its arrival anything else would have arrived too.
        await other.send(up("umar-2"), message)
        await owner.send(up("umar-1"), message)
        await until(lambda: len(received) >= 2)
        for name in ("umar-2", "umar-1"):
            await coordinator.send(down(name), message)
        await until(lambda: told and overheard)
        assert (overheard, told) == ([down("umar-1")], [down("umar-2")])
        assert sorted(received) == [up("umar-1"), up("umar-2")]
        assert network.broker.log.read_text().count("Subscription Violation") == len(closed)

    on_network(work)


def test_only_this_sites_current_certificates_get_in(on_network, district, tmp_path, until):
    async def work(network):
        broker, owners = network.nodes, split.group_owners(district)
        split.split(district, tmp_path / "elsewhere", owners, broker)
        ours, foreign = (
            load_site(f / split.owner_file("hub-1")).network for f in (network.folder, tmp_path / "elsewhere")
        )
        copies = {key: tmp_path / key for key in ("certificate", "private_key")}
        for key, copy in copies.items():
            copy.write_bytes(getattr(ours, key).read_bytes())
        ours.private_key.unlink()
        split.split(district, network.folder, owners, broker)
        await reload_broker(network, until)
        trials = {
            "replaced": ours.model_copy(update=copies),
            "of another site": foreign.model_copy(
                update={"certificate_authority": ours.certificate_authority}
            ),
            "trusting another site": ours.model_copy(
                update={"certificate_authority": foreign.certificate_authority}
            ),
            "current": ours,
        }
        found = {}
        for name, settings in trials.items():
            await (bus := Bus(settings, [down("hub-1")], print)).connect()
            found[name] = bus.problem
            await bus.close()
        return found

    found = on_network(work)
    assert [name for name, problem in found.items() if not problem] == ["current"]
    assert "Authorization" in found["replaced"]
    assert "certificate verify failed" in found["trusting another site"]
