import codecs
import pickle
import re
from datetime import datetime
from zoneinfo import ZoneInfo

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pydantic import ValidationError

from ehubd import InputError, load_site
from ehubd.config import documents
from ehubd.devices.channels import key_of
from ehubd.wiring import require_points

SITE = """\
version: 1
name: tiny
timezone: Europe/Zurich
tariff:
  price_per_kwh: 0.28
  periods:
    - {from: 22:00, to: 06:00, price_per_kwh: 0.17}
hubs:
  hub:
    tank:
      capacity_kwh_per_k: 2.5
      loss_kw_per_k: 1e-3
      min_c: 28
      max_c: 38
      sensor: {node: ns=2;s=Tank, unit: °C, min: 5, max: 70}
    heat_pump: {cop: 3.5, min_electric_kw: 8, max_electric_kw: 12}
buildings:
  house:
    supplied_by: [hub]
    zones:
      0371: {max_heat_kw: 1, min_c: 22, max_c: 24}
      1.10: {max_heat_kw: 1, min_c: 22, max_c: 24}
    model:
      step_minutes: 30
      A:
        - [0.99, 0]
        - [0, 0.98]
      B: [[0.3, 0], [0, 0.4]]
      E: [[0.01, 0], [0.02, 0]]
"""


@pytest.fixture
def load(tmp_path):
    def write_and_load(content):
        path = tmp_path / "site.yaml"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return load_site(path)

    return write_and_load


def test_scalars_are_read_as_the_engineer_meant_them(load):
    site = load(SITE)
    assert list(site.buildings["house"].zones) == ["0371", "1.10"]
    assert site.hubs["hub"].tank.loss_kw_per_k == 0.001
    assert site.tariff.periods[0].start_minute == 22 * 60
    assert site.mode == "shadow"


@pytest.mark.parametrize(
    "saved",
    [
        codecs.BOM_UTF8 + SITE.encode(),
        SITE.replace("\n", "\r\n").encode(),
        SITE.encode("utf-16"),
        SITE.encode("utf-16-be"),
        SITE.encode("cp1252"),
        f"---\n{SITE}...\n".encode(),
        SITE.replace("[hub]", "hub").encode(),
    ],
    ids=["bom", "crlf", "utf-16", "utf-16 unmarked", "windows-1252", "markers", "one hub unlisted"],
)
def test_a_file_as_people_save_it_equals_the_clean_one(load, saved):
    assert load(saved) == load(SITE)


@pytest.mark.parametrize(
    ("old", "new", "line", "cause"),
    [
        ("min_c: 28", "minc: 28", 13, "hubs.hub.tank.minc: unknown key; did you mean 'min_c'"),
        ("max_c: 38", "max_c: 38\n      max_c: 39", 15, "duplicate key 'max_c', first given on line 14"),
        ("min_c: 28", "min_c: 40", 13, "min_c (40) is above max_c (38)"),
        ("min: 5", "min: 75", 15, "min (75) is above max (70)"),
        ("cop: 3.5", "cop: .nan", 16, "finite number, not NaN"),
        ("[0, 0.98]", "[0, nan]", 27, "A[1][1]: expected a finite number"),
        ("[0, 0.98]", "[0, 0.98, 0]", 27, "must be 2 × 2"),
        ("[0, 0.98]", "[0, 1.2]", 25, "unstable"),
        ("E: [[0.01, 0], [0.02, 0]]", "E: [[0.01, 0]]", 29, "has 1 rows"),
        ("step_minutes: 30", "step_minutes: 15", 24, "is 15, but control.step_minutes is 30"),
        ("[hub]", "[hubb]", 19, "there is no hub 'hubb'; did you mean 'hub'"),
        ("[hub]", "[hub, hub]", 19, "twice"),
        ("      1.10: {max_heat_kw: 1, min_c: 22, max_c: 24}\n", "", 24, "shape for 2 zones"),
        ("capacity_kwh_per_k: 2.5", "capacity_kwh_per_k: 2,5", 11, "decimals with a point"),
        ("cop: 3.5", "cop: 3,5", 16, "decimals with a point"),
        ("      capacity_kwh_per_k: 2.5\n", "", 10, "capacity_kwh_per_k: is required"),
        ("unit: °C", "unit: kW", 15, "no unit of temperature"),
        ("ns=2;s=Tank", "Tank", 15, "not a node id"),
        ("from: 22:00", "from: 25:00", 7, "from 00:00 to 24:00"),
        ("name: tiny", 'name: tiny\nstate_dir: "a\\0b"', 3, "control character"),
        ("Europe/Zurich", "Zurich", 3, "no time zone"),
        ("version: 1", "version: 2", 1, "versions up to 1"),
        ("      min_c: 28", "\tmin_c: 28", 13, "tab"),
        ("  house:", "  hub:", 18, "also the name of a hub"),
        ("name: tiny", "name: !!python/name:os.system", 2, "not supported"),
        ("name: tiny", "name: tiny\nopcua: {endpoint: 'opc.tcp://plc.invalid:4840'}", 3, "unencrypted"),
    ],
)
def test_bad_input_names_file_line_and_cause(load, old, new, line, cause):
    with pytest.raises(InputError, match=rf"site\.yaml:{line}: .*{re.escape(cause)}"):
        load(SITE.replace(old, new))


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "is empty"),
        ("[" * 50 + "]" * 50, "nested deeper"),
        ("[" * 100_000, "nest"),
        (
            "a0: &a0 [x, x]\n" + "".join(f"a{n + 1}: &a{n + 1} [*a{n}, *a{n}]\n" for n in range(40)),
            "limit of",
        ),
        ("a: &a [*a]", "no finished anchor"),
        (f"{SITE}---\n{SITE}", "second YAML document"),
        (bytes(range(256)), "is not text"),
        (f"# Küche\n{SITE}".encode() + b"# \xfc", "site.yaml:1: is in a mixed or unknown encoding"),
        (SITE.replace("tiny", "Кухня").encode("cp1251"), "site.yaml:2: is in a mixed or unknown encoding"),
        ("just words", "expected keys and values"),
    ],
    ids=[
        "empty",
        "deep",
        "very deep",
        "aliases",
        "recursive",
        "two documents",
        "binary",
        "mixed",
        "cyrillic",
        "scalar",
    ],
)
def test_a_file_that_is_no_site_is_refused(load, content, cause):
    with pytest.raises(InputError, match=cause):
        load(content)


def test_an_oversized_file_is_refused(load, monkeypatch):
    monkeypatch.setattr(documents, "MAX_BYTES", 100)
    with pytest.raises(InputError, match="larger than the limit"):
        load(SITE)


def test_anchors_and_merges_work(load):
    merged = SITE.replace("0371: {", "0371: &room {").replace("1.10: {max_heat_kw: 1,", "1.10: {<<: *room,")
    assert load(merged) == load(SITE)


@given(st.integers(0, len(SITE) - 1), st.integers(0, 12), st.text("[]{}:,-&*!#'\" \n09ae", max_size=4))
def test_any_slip_of_the_hand_loads_or_gives_a_message(tmp_path_factory, start, length, typed):
    path = tmp_path_factory.getbasetemp() / "slip.yaml"
    path.write_text(SITE[:start] + typed + SITE[start + length :], encoding="utf-8")
    try:
        message = f"{path}: {load_site(path).name}"
    except InputError as error:
        message = str(error)
    assert message.startswith(f"{path}:")


def test_a_model_file_is_put_in_the_order_of_the_site(load, tmp_path):
    (tmp_path / "model.yaml").write_text(
        "step_minutes: 30\nzones: [1.10, 0371]\nA: [[0.98, 0], [0, 0.99]]\n"
        "B: [[0.4, 0], [0, 0.3]]\nE: [[0.02, 0], [0.01, 0]]\n"
    )
    model = load(SITE[: SITE.index("    model:")] + "    model: model.yaml\n").buildings["house"].model
    inline = load(SITE).buildings["house"].model
    assert (model.A, model.B, model.E) == (inline.A, inline.B, inline.E)


def test_a_site_is_frozen_and_survives_copying(district):
    with pytest.raises(ValidationError):
        district.mode = "active"
    with pytest.raises(TypeError):
        district.hubs["hub-4"] = district.hubs["hub-1"]
    assert pickle.loads(pickle.dumps(district)) == district == district.changed({})


@pytest.mark.parametrize(
    ("local", "band"),
    [
        ("2021-01-22T21:59", (22, 24)),  # Friday
        ("2021-01-22T22:00", (18, 24)),
        ("2021-01-23T05:59", (18, 24)),  # Friday's night reaches into Saturday
        ("2021-01-23T23:00", (22, 24)),
        ("2021-01-25T05:00", (22, 24)),  # and Sunday has none
    ],
)
def test_a_comfort_period_belongs_to_the_day_it_starts_on(load, local, band):
    night = "0371: {schedule: [{days: mon-fri, from: 22:00, to: 6:00, min_c: 18}], "
    zone = load(SITE.replace("0371: {", night)).buildings["house"].zones["0371"]
    assert zone.band_c(datetime.fromisoformat(local).replace(tzinfo=ZoneInfo("Europe/Zurich"))) == band


def test_the_daemon_asks_for_missing_points(load):
    with pytest.raises(InputError, match=r"add opcua, buildings\.house\.zones\.0371\.sensor"):
        require_points(load(SITE), "site.yaml")


def test_a_node_copied_from_another_room_is_refused(nest):
    valve = nest.as_document()["buildings"]["dfab"]["zones"]["371"]["valve"]
    copied = nest.changed({"buildings": {"dfab": {"zones": {"472": {"valve": valve}}}}})
    with pytest.raises(
        InputError, match="both the setpoint of dfab/zones/371 and the setpoint of dfab/zones/472"
    ):
        require_points(copied, "site.yaml")


def test_names_with_slashes_keep_their_keys_apart():
    assert key_of("a", "zone", "b/zones/c") != key_of("a/zones/b", "zone", "c")


def test_the_bundled_sites_only_watch(nest, district):
    assert nest.mode == district.mode == "shadow"
