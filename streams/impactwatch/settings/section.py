"""What every group of settings shares."""

from hashlib import sha256
from typing import Annotated

import msgspec

Positive = Annotated[float, msgspec.Meta(gt=0, le=1e7)]


class Section(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """One table of the settings file."""

    def fingerprint(self) -> str:
        """A short name for these values, which events carry as `settings_id`."""
        return sha256(msgspec.json.encode(self)).hexdigest()[:8]
