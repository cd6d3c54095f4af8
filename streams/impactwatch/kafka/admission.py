"""Which symbols a partition takes."""

import zlib
from collections.abc import Iterable

from impactwatch.kafka.partitioning import partition_for


class SymbolGate:
    """A symbol's prints and fills meet only if both sit on the partition that murmur2 gives it."""

    def __init__(
        self, partition: int, partitions: int, limit: int, known: Iterable[str] = ()
    ) -> None:
        self._partition, self._partitions, self._limit = partition, partitions, limit
        self._admitted = set(known)

    def __call__(self, symbol: str) -> str | None:
        """Why the symbol is refused, or None."""
        if symbol in self._admitted:
            return None
        home = partition_for(symbol, self._partitions)
        if home != self._partition:
            by_crc32 = zlib.crc32(symbol.encode()) % self._partitions == self._partition
            fix = (
                "the producer seems to hash keys by CRC32: set partitioner=murmur2_random"
                if by_crc32
                else "key each record by its symbol, as plain UTF-8, and partition by murmur2"
            )
            return f"{symbol} belongs on partition {home}, not {self._partition}; {fix}"
        if len(self._admitted) >= self._limit:
            return (
                f"{symbol} is past the {self._limit:,} symbols of a partition (worker.max_symbols)"
            )
        self._admitted.add(symbol)
        return None
