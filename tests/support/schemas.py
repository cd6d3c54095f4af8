import json
from functools import cache
from pathlib import Path

from jsonschema import Draft202012Validator

SCHEMAS = Path(__file__).parents[2] / "schemas"


@cache
def validator(name):
    schema = json.loads((SCHEMAS / f"{name}.schema.json").read_text())
    Draft202012Validator.check_schema(schema)
    return Draft202012Validator(schema)


def validate(events):
    """Each event fits its published schema, and has no field that the schema leaves out."""
    assert events
    for event in events:
        validator(event["type"]).validate(event)
        assert event.keys() <= validator(event["type"]).schema["properties"].keys()
