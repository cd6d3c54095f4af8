"""The job's own output, read back. Anyone can write to a topic, so every record is checked."""

from typing import get_args, get_type_hints

import msgspec

from impactwatch.events.alert import Alert
from impactwatch.events.fields import MAX_TS, MIN_TS
from impactwatch.events.heartbeat import Heartbeat
from impactwatch.events.outputs import OutputEvent

AnyEvent = OutputEvent | Heartbeat | Alert


class _Tag(msgspec.Struct):
    type: str


_TAG = msgspec.json.Decoder(_Tag)
_DECODERS = {
    get_args(get_type_hints(kind)["type"])[0]: msgspec.json.Decoder(kind)
    for kind in get_args(AnyEvent)
}


def decode_event(value: bytes | None) -> AnyEvent | None:
    """None for a tombstone, or for anything that is not a valid event of this version."""
    try:
        event: AnyEvent = _DECODERS[_TAG.decode(value or b"").type].decode(value or b"")
    except (msgspec.DecodeError, KeyError, RecursionError, UnicodeDecodeError):
        return None
    return event if MIN_TS <= event["ts"] < MAX_TS else None
