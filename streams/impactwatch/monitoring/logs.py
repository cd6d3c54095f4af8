"""One log line per record on stderr, as text for people or JSON for collectors."""

import json
import logging
import sys
from datetime import UTC, datetime
from typing import Literal

from impactwatch.monitoring.text import printable

LogFormat = Literal["text", "json"]

_REPEAT_AFTER_S = 10.0
_STANDARD_FIELDS = {*vars(logging.makeLogRecord({})), "message", "asctime"}


def configure_logs(log_format: LogFormat, level: int = logging.INFO) -> None:
    """Send our records from `level` up, and libraries' warnings and errors, to stderr."""
    handler = logging.StreamHandler(sys.stderr)
    handler.setFormatter(_JsonFormatter() if log_format == "json" else _TextFormatter())
    handler.addFilter(_Unrepeated())
    logging.basicConfig(handlers=[handler], level=logging.WARNING, force=True)
    logging.getLogger("impactwatch").setLevel(level)
    logging.captureWarnings(True)


class _Unrepeated(logging.Filter):
    """While a broker is down, libraries repeat the same complaint many times a second."""

    def __init__(self) -> None:
        super().__init__()
        self._logged_at: dict[tuple[str, int], float] = {}

    def filter(self, record: logging.LogRecord) -> bool:
        if record.name.startswith(("impactwatch", "py.warnings")):
            return True
        origin = record.pathname, record.lineno
        if record.created - self._logged_at.get(origin, 0.0) < _REPEAT_AFTER_S:
            return False
        self._logged_at[origin] = record.created
        return True


def _time_of(record: logging.LogRecord) -> str:
    moment = datetime.fromtimestamp(record.created, UTC)
    return moment.isoformat(timespec="milliseconds").replace("+00:00", "Z")


class _TextFormatter(logging.Formatter):
    def formatMessage(self, record: logging.LogRecord) -> str:
        # Messages quote input records, which must not forge log lines or drive the terminal.
        return f"{_time_of(record)} {record.levelname} {record.name}: {printable(record.message)}"


class _JsonFormatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        line = {
            "time": _time_of(record),
            "level": record.levelname.lower(),
            "logger": record.name,
            "message": record.getMessage(),
        }
        if record.exc_info:
            line["exception"] = self.formatException(record.exc_info)
        extra = {name: v for name, v in vars(record).items() if name not in _STANDARD_FIELDS}
        return json.dumps(extra | line, default=str, skipkeys=True)
