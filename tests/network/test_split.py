import json
import subprocess

import pytest
import yaml
from hypothesis import given
from hypothesis import strategies as st

from ehubd.config.network import broker_address
from ehubd.daemon.coordinator_service import load_roster
from ehubd.network.subjects import token
from ehubd.site import load_site


def contents(folder):
    return {
        path.relative_to(folder).as_posix(): path.read_bytes() for path in folder.rglob("*") if path.is_file()
    }


@pytest.fixture
def folder(ehubd, tmp_path):
    assert ehubd("split", "district", tmp_path / "split")[0] == 0
    return tmp_path / "split"


def test_each_owner_gets_its_own_part_and_nothing_of_the_others(folder, district):
    agents = {**district.hubs, **district.buildings}
    for name, agent in agents.items():
        part = load_site(file := folder / "owners" / name / "site.yaml")
        assert {**part.hubs, **part.buildings} == {name: agent}
        assert (part.control, part.tariff, part.mode) == (district.control, district.tariff, "shadow")
        assert part.network.remote_hubs == getattr(agent, "supplied_by", ())
        nodes = {other.title().replace("-", "") + "." for other in agents if other != name}
        assert not [node for node in nodes if node in file.read_text()]
    ports = [load_site(file).monitoring.port for file in folder.glob("owners/*/site.yaml")]
    assert len({*ports, load_roster(folder / "coordinator/coordinator.yaml").monitoring.port}) == 9


def test_a_default_horizon_is_written_out_for_owners_and_coordinator(ehubd, nest, tmp_path):
    document = nest.changed({"control": {"objective": "cost", "horizon_steps": None}}).as_document()
    (site := tmp_path / "site.yaml").write_text(yaml.safe_dump(document, sort_keys=False))
    assert ehubd("split", site, folder := tmp_path / "split")[0] == 0
    assert {load_site(file).control.horizon_steps for file in folder.glob("owners/*/site.yaml")} == {48}
    assert load_roster(folder / "coordinator/coordinator.yaml").horizon_steps == 48


def test_the_coordinator_gets_only_names_links_and_timing(folder, district):
    assert yaml.safe_load((folder / "coordinator/coordinator.yaml").read_text()) == {
        "version": 1,
        "name": "district",
        "step_minutes": 30,
        "horizon_steps": 24,
        "network": {"broker": "tls://127.0.0.1:4222"},
        "monitoring": {"host": "127.0.0.1", "port": 9811},
        "owners": {name: [name] for name in (*district.hubs, *district.buildings)},
        "links": {name: list(building.supplied_by) for name, building in district.buildings.items()},
    }


def test_keys_are_in_private_files_of_their_own(folder):
    keys = {name: data for name, data in contents(folder).items() if b"PRIVATE KEY" in data}
    assert len(set(keys.values())) == 11
    assert all(name.endswith("-key.pem") and (folder / name).stat().st_mode & 0o077 == 0 for name in keys)


def test_a_hub_alone_gets_its_demand_file_and_each_owner_a_state_folder(ehubd, district, tmp_path):
    changes = {"forecast": {"demand": {"hub-2": {"path": "secret.csv"}}}, "state_dir": "state"}
    (tmp_path / "site.yaml").write_text(json.dumps(district.as_document() | changes))
    assert ehubd("split", tmp_path / "site.yaml", tmp_path / "out")[0] == 0
    assert [name for name, data in contents(tmp_path / "out").items() if b"secret.csv" in data] == [
        "owners/hub-2/site.yaml"
    ]
    part = load_site(tmp_path / "out/owners/hub-2/site.yaml")
    assert (part.forecast.demand["hub-2"].path, part.state_dir) == (
        tmp_path / "secret.csv",
        tmp_path / "state/hub-2",
    )


def test_nothing_is_overwritten_unasked_and_an_update_keeps_the_keys(ehubd, folder):
    before = contents(folder)
    status, _, error = ehubd("split", "nest", folder)
    assert (status, contents(folder)) == (2, before)
    assert "--update" in error
    (folder / "owners/hub-1/network-key.pem").unlink()
    assert ehubd("split", "district", folder, "--update")[0] == 0
    after = contents(folder)
    assert [name for name in after if name.endswith("-key.pem") and after[name] != before[name]] == [
        "owners/hub-1/network-key.pem"
    ]


def test_owners_can_be_grouped(ehubd, tmp_path):
    words = (
        "--owner",
        "Stadtwerk",
        "hub-*",
        "--owner",
        "umar-1",
        "umar-1",
        "umar-2",
        "--broker",
        "nats.example",
    )
    status, output, _ = ehubd("split", "district", tmp_path, "--json", *words)
    owners = json.loads(output)["owners"]
    assert (status, list(owners)) == (0, ["Stadtwerk", "umar-1", "dfab-3", "dfab-4", "dfab-5"])
    part = load_site(owners["Stadtwerk"]["file"])
    assert (list(part.hubs), part.network.broker) == (["hub-1", "hub-2", "hub-3"], "tls://nats.example:4222")


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (("--owner", "a"), "expected a name, and then"),
        (("--owner", "a", "hub1"), "did you mean 'hub-"),
        (("--owner", "a", "hub-1", "--owner", "b", "hub-*"), "already belongs to 'a'"),
        (("--owner", "hub-1", "hub-2"), "is the name of an agent"),
        (("--broker", "tls://me:word@127.0.0.1"), "no user or password"),
        (("--update",), "no earlier split"),
    ],
)
def test_bad_options_are_refused_before_anything_is_written(ehubd, tmp_path, words, cause):
    status, _, error = ehubd("split", "district", tmp_path / "out", *words)
    assert (status, cause in error, (tmp_path / "out").exists()) == (2, True, False)


@pytest.mark.parametrize("url", ["", "http://a", "a:0", "a:99999", 'a"b', "a b", "a/b", "tls://[::1"])
def test_a_broker_address_is_a_host_and_a_port(url):
    with pytest.raises(ValueError, match="expected an address"):
        broker_address(url)


def test_each_command_points_to_the_right_one_for_its_file(ehubd, folder, tmp_path):
    part = folder / "owners/umar-1/site.yaml"
    for words, hint in [
        (("run", part), "ehubd agent"),
        (("agent", "district"), "ehubd run"),
        (("coordinator", part), "coordinator.yaml"),
        (("split", part, tmp_path / "again"), "whole site"),
        (("demo", part, "--report", tmp_path / "report.html"), "whole site"),
    ]:
        status, _, error = ehubd(*words)
        assert (status, hint in error) == (2, True), error


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("umar-1: [hub-1]", "umar-1: [hub1]", "links.umar-1[0]: there is no hub 'hub1'"),
        ("umar-1: [hub-1]", "umar-1: [umar-2]", "there is no hub 'umar-2'"),
        ("umar-1: [hub-1]", "umar-1: [hub-1, hub-1]", "twice"),
        ("umar-1: [hub-1]", "umar-9: [hub-1]", "has no owner"),
        ("hub-2: [hub-2]", "hub-2: [hub-1]", "already belongs"),
        ("version: 1", "version: 2", "versions up to 1"),
    ],
)
def test_a_bad_coordinator_file_is_refused_with_its_line(ehubd, folder, old, new, cause):
    file = folder / "coordinator/coordinator.yaml"
    line = next(n for n, text in enumerate(file.read_text().split("\n"), 1) if old in text)
    file.write_text(file.read_text().replace(old, new))
    status, _, error = ehubd("coordinator", file)
    assert (status, f"{file}:{line}: " in error, cause in error) == (2, True, True), error


@pytest.mark.parametrize("name", ["authority.pem", "network.pem", "network-key.pem"])
def test_a_damaged_certificate_or_key_is_named(ehubd, folder, name):
    (folder / "coordinator" / name).write_text("nonsense")
    status, _, error = ehubd("coordinator", folder / "coordinator/coordinator.yaml")
    assert (status, name in error) == (2, True)


def test_names_stay_text(ehubd, nats_server, nest, tmp_path):
    hub, building = '../a.* > "x" $HOME }', "0371: null # Küche"
    document = nest.as_document()
    document["hubs"] = {hub: next(iter(document["hubs"].values()))}
    document["buildings"] = {building: next(iter(document["buildings"].values())) | {"supplied_by": [hub]}}
    (tmp_path / "site.yaml").write_text(json.dumps(document))
    result = json.loads(ehubd("split", tmp_path / "site.yaml", tmp_path / "out", "--json")[1])
    assert {path.name for path in tmp_path.iterdir()} == {"site.yaml", "out"}
    assert load_site(result["owners"][building]["file"]).network.remote_hubs == (hub,)
    assert load_roster(tmp_path / "out/coordinator/coordinator.yaml").links == {building: (hub,)}
    subprocess.run([nats_server, "-t", "-c", "nats.conf"], cwd=tmp_path / "out/broker", check=True)


@given(st.text(min_size=1), st.text(min_size=1))
def test_tokens_are_safe_and_distinct(one, other):
    assert set(token(one)) <= set("abcdefghijklmnopqrstuvwxyz0123456789-_")
    assert 0 < len(token(one)) <= 64
    assert (token(one) == token(other)) == (one == other)
    assert len({token(one), token(one + "."), token(token(one + "."))}) == 3
