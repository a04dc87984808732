"""The manual's keys and defaults, against the schema."""

import re
from collections import defaultdict

import pytest

from ehubd.cli.schema.document import site_schema
from ehubd.config.network import Roster

TABLE = re.compile(r"^\| key[^|]*\| default \|.*\n\|[-| ]+\n((?:\|.*\n)+)", re.MULTILINE | re.IGNORECASE)


def defaults_by_key(schema, found=None):
    found = defaultdict(set) if found is None else found
    if isinstance(schema, dict):
        for key, described in schema.get("properties", {}).items():
            default = described.get("default")
            found[key] |= {float(default)} if isinstance(default, int | float) else set()
    for part in schema.values() if isinstance(schema, dict) else schema if isinstance(schema, list) else ():
        defaults_by_key(part, found)
    return found


def keys_in(text):
    """Return the words in code spans, without placeholders such as NAME."""
    return [
        word for span in re.findall(r"`([^`\n]+)`", text) for word in re.findall(r"\b(?![A-Z]{2})\w+", span)
    ]


@pytest.fixture(scope="module")
def pages(root):
    return {path.name: path.read_text() for path in root.glob("docs/*.md")}


def test_every_key_of_the_site_file_is_documented_on_some_page(pages):
    assert set(defaults_by_key(site_schema())) - set(keys_in("\n".join(pages.values()))) == set()


def test_tables_of_keys_hold_only_real_keys_with_their_real_defaults(pages):
    defaults = defaults_by_key([site_schema(), Roster.model_json_schema()])
    rows = [
        (name, *row.split("|")[1:3])
        for name, text in pages.items()
        for table in TABLE.findall(text)
        for row in table.splitlines()
    ]
    assert len(rows) > 80
    for page, keys, stated in rows:
        assert set(keys_in(keys)) <= set(defaults), (page, keys)
        for key, default in zip(keys.split(","), stated.split(","), strict=False):
            if re.fullmatch(r" *[\d.]+ *", default) and (real := defaults[keys_in(key)[-1]]):
                assert float(default) in real, (page, key)


def test_links_between_pages_lead_somewhere(root, pages):
    for name, text in pages.items():
        for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text):
            target = root / "docs" / (file or name)
            assert target.exists(), (name, file)
            if anchor:
                headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
                slugs = [re.sub(r"[^\w -]", "", one.lower()).replace(" ", "-") for one in headings]
                assert anchor in slugs, (name, file, anchor)
