"""One frozen, typed object, from a TOML file, then the environment, then flags."""

import os
import tomllib
from collections.abc import Iterator, Mapping
from difflib import get_close_matches
from pathlib import Path
from typing import Any, get_args, get_origin

import msgspec

from impactwatch.errors import SettingsError
from impactwatch.settings.alerts import AlertSettings
from impactwatch.settings.engine import ControllerSettings, DetectorSettings
from impactwatch.settings.kafka import KafkaSettings, TopicSettings
from impactwatch.settings.worker import WorkerSettings

__all__ = [
    "AlertSettings",
    "ControllerSettings",
    "DetectorSettings",
    "KafkaSettings",
    "Settings",
    "TopicSettings",
    "WorkerSettings",
    "load_settings",
]

ENV_PREFIX = "IMPACTWATCH_"
_SECRET_WORDS = ("password", "webhook")


class Settings(msgspec.Struct, frozen=True):
    detector: DetectorSettings = DetectorSettings()
    controller: ControllerSettings = ControllerSettings()
    kafka: KafkaSettings = KafkaSettings()
    topics: TopicSettings = TopicSettings()
    worker: WorkerSettings = WorkerSettings()
    alerts: AlertSettings = AlertSettings()

    def with_values(self, values: Mapping[str, object], source: str = "arguments") -> "Settings":
        """A copy with some `section.key` values changed. Text is converted to the key's type.

        >>> Settings().with_values({"detector.window": "5"}).detector.window
        5
        """
        return _apply(self, [(key, value, source) for key, value in values.items()])


_Entry = tuple[str, object, str]  # key, value, where it came from
KEY_TYPES: dict[str, Any] = {
    f"{section.name}.{field.name}": field.type
    for section in msgspec.structs.fields(Settings)
    for field in msgspec.structs.fields(section.type)
}


def load_settings(
    path: Path | None = None,
    flags: Mapping[str, object] | None = None,
    environ: Mapping[str, str] = os.environ,
) -> Settings:
    """`detector.window` is `window` under `[detector]`, or IMPACTWATCH_DETECTOR_WINDOW."""
    entries = [*(_file_entries(path) if path else ()), *_environment_entries(environ)]
    entries += [(key, value, "the command line") for key, value in (flags or {}).items()]
    return _apply(Settings(), entries)


def _file_entries(path: Path) -> Iterator[_Entry]:
    try:
        raw = path.read_bytes()
        encoding = "utf-16" if raw[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"
        document = tomllib.loads(raw.decode(encoding))
    except OSError as error:
        raise SettingsError(f"{path}: {error.strerror}") from None
    except (tomllib.TOMLDecodeError, UnicodeDecodeError) as error:
        raise SettingsError(f"{path}: not valid TOML: {error}") from None
    for section, table in document.items():
        if isinstance(table, dict):
            yield from ((f"{section}.{key}", value, str(path)) for key, value in table.items())
        else:
            yield section, table, str(path)


def _environment_entries(environ: Mapping[str, str]) -> Iterator[_Entry]:
    for name, value in environ.items():
        if name.startswith(ENV_PREFIX):
            yield name.removeprefix(ENV_PREFIX).lower().replace("_", ".", 1), value, name


def _apply(settings: Settings, entries: list[_Entry]) -> Settings:
    changes: dict[str, dict[str, object]] = {}
    for key, value, source in entries:
        section, _, name = key.partition(".")
        changes.setdefault(section, {})[name] = _convert(key, value, source)
    sections = {}
    for section, values in changes.items():
        current = getattr(settings, section)
        try:
            sections[section] = type(current)(**msgspec.structs.asdict(current) | values)
        except ValueError as error:
            raise SettingsError(f"{section}: {error}") from None
    return msgspec.structs.replace(settings, **sections)


def _convert(key: str, value: object, source: str) -> object:
    if key not in KEY_TYPES:
        close = get_close_matches(key, KEY_TYPES, n=1, cutoff=0.5)
        hint = f"; did you mean {close[0]}?" if close else ""
        raise SettingsError(f"unknown setting {key} (from {source}){hint}")
    kind = KEY_TYPES[key]
    bare = get_args(kind)[0] if hasattr(kind, "__metadata__") else kind
    if isinstance(value, str) and get_origin(bare) is tuple:
        value = [part.strip() for part in value.split(",") if part.strip()]
    try:
        return msgspec.convert(value, kind, strict=False)
    except msgspec.ValidationError as error:
        shown = "" if any(word in key for word in _SECRET_WORDS) else f" = {value!r}"
        options = get_args(bare)
        problem = str(error)
        if options and all(isinstance(option, str) for option in options):
            problem = "expected one of " + ", ".join(options)
        raise SettingsError(f"{key}{shown} (from {source}): {problem}") from None
