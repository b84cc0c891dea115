import json
import re
from pathlib import Path

import pytest
import yaml
from jsonschema import Draft202012Validator
from matrix import sampled

from railnet import Codecs, RailnetError, Scenario, bundled_scenarios
from railnet.export.schemas import json_schema

ROOT = Path(__file__).parents[2]


class Yaml12(yaml.SafeLoader):
    """As editors read YAML: only true and false are booleans."""

    yaml_implicit_resolvers = {
        first: [
            (tag, re.compile("^(true|false)$") if tag.endswith(":bool") else pattern)
            for tag, pattern in resolvers
        ]
        for first, resolvers in yaml.SafeLoader.yaml_implicit_resolvers.items()
    }


def errors(kind, text, loader=Yaml12):
    validator = Draft202012Validator(json_schema(kind))
    return [each.json_path for each in validator.iter_errors(yaml.load(text, loader))]


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["definition", "scenario"])
def test_the_command_prints_a_valid_schema(cli, kind):
    schema = json.loads(cli("export", "schema", kind).out)
    Draft202012Validator.check_schema(schema)
    assert schema["title"] == f"railnet {kind}, format 1"


@pytest.mark.slow
@pytest.mark.parametrize("loader", sampled([Yaml12, yaml.SafeLoader], Yaml12))
def test_our_own_files_are_valid(loader, codec_files):
    for path in [*(ROOT / "codecs").glob("*.yaml"), *codec_files]:
        assert errors("definition", path.read_text(encoding="utf-8"), loader) == [], path.name
    for name, path in bundled_scenarios().items():
        assert errors("scenario", path.read_text(encoding="utf-8"), loader) == [], name


@pytest.mark.parametrize(
    ("old", "new", "place"),
    [
        ("format: 1", "format: 2", "$.format"),
        ("byte_order: little", "byteorder: little", "$"),
        ("name: vendor", "name: 2nd vendor", "$.name"),
        ("type: u16be", "type: uint16", "$.fields[1].type"),
        ("role: source", "role: sender", "$.fields[2].role"),
        ("reserved: [9]", "reserve: [9]", "$.fields[3]"),
        ("nothing: 5", "nothing: five", "$.enums.kinds.nothing"),
    ],
)
def test_a_wrong_definition_fails_here_as_in_railnet(codec_files, tmp_path, old, new, place):
    text = codec_files[0].read_text().replace(old, new)
    assert errors("definition", text) == [place]
    (tmp_path / "wrong.yaml").write_text(text)
    with pytest.raises(RailnetError):
        Codecs([tmp_path / "wrong.yaml"])


SCENARIO = """
format: 1
duration: 1.5 MIN
set: {sab.head: 0x5253}
tracks: {line: {length: 1km, speed: 80km/h}}
devices: {west: {type: sab-station, at: 0, coincidence: 3}}
links:
"""


@pytest.mark.parametrize(
    ("old", "new", "place"),
    [
        ("1.5 MIN", "90", "$.duration"),
        ("80km/h", "80km", "$.tracks.line.speed"),
        ("sab-station", "sab-staton", "$.devices.west.type"),
        ("coincidence: 3", "coincidence: 0", "$.devices.west.coincidence"),
        ("at: 0, ", "", "$.devices.west"),
    ],
)
def test_a_wrong_scenario_fails_here_as_in_railnet(old, new, place):
    assert errors("scenario", SCENARIO) == []
    assert Scenario.parse(SCENARIO).spec.duration == 90e9
    assert errors("scenario", SCENARIO.replace(old, new)) == [place]
    with pytest.raises(RailnetError):
        Scenario.parse(SCENARIO.replace(old, new))


def test_defaults_are_given_as_they_are_typed():
    train = json_schema("scenario")["$defs"]["TrainSpec"]["properties"]
    assert [train[key]["default"] for key in ("length", "max_speed")] == ["60m", "120km/h"]
