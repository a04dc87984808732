import json
import re

import numpy as np
import pytest

import ehubd
from ehubd.model.heat_meter import share_heat


@pytest.fixture
def load(tmp_path, nest, nest_snapshot):
    def write_and_load(old="", new=""):
        text = json.dumps(nest_snapshot.model_dump(mode="json", exclude_defaults=True))
        assert old in text
        (tmp_path / "now.json").write_text(text.replace(old, new, 1))
        return ehubd.load_snapshot(tmp_path / "now.json", nest)

    return write_and_load


def test_a_snapshot_survives_its_file(load, nest_snapshot):
    assert load() == nest_snapshot


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ('"tank_c": 31.0', '"tank_c": NaN', "hubs.hub-1.tank_c: expected a finite number"),
        ('"tank_c": 31.0', '"tank_c": true', "not true or false"),
        ('"tank_c": 31.0', '"tank_c": 31, "tank_c": 32', "duplicate key 'tank_c'"),
        ('"tank_c"', '"tank"', "did you mean 'tank_c'"),
        ('"ambient_c": [0.0, ', '"ambient_c": [', "ambient_c: has 23 values, but the horizon is 24"),
        ('"371"', '"372"', "zones_c.372: is not in the site file"),
        ('"371": 22.5, ', "", "zones_c.371: is required"),
        ('Z"', '"', "needs a UTC offset"),
        ("{", '{"version": 2, ', "versions up to 1"),
        ("}}}}", "}}},}", "now.json:1: is not valid JSON"),
        ("{", "[" * 100_000, "nested"),
    ],
    ids=lambda text: text[:20],
)
def test_a_bad_snapshot_names_the_key_and_the_cause(load, old, new, cause):
    with pytest.raises(ehubd.InputError, match=re.escape(cause)):
        load(old, new)


def test_a_meter_is_shared_by_opening_and_size():
    shares = share_heat([3, 1], [[1, 0.5, 0], [0, 0, 0]], [1, 4, 2])
    np.testing.assert_allclose(shares, [[1, 2, 0], [0, 0, 0]])
