"""The last data of a feed on disk, so that a restart without a network still has prices and weather."""

import hashlib
import json
import logging
import math
import os
from dataclasses import dataclass
from pathlib import Path

log = logging.getLogger(__name__)

Triple = tuple[float, float, float]
"""A `SpotSlot`'s or a `WeatherPoint`'s fields."""


@dataclass(frozen=True, slots=True)
class Cache:
    path: Path
    settings: str
    """Whatever the data depend on; what was kept under other settings is not used."""

    @property
    def _key(self) -> str:
        return hashlib.sha256(self.settings.encode()).hexdigest()[:16]

    def load(self) -> tuple[float, list[Triple]]:
        """When the rows were fetched, and the rows."""
        try:
            kept = json.loads(self.path.read_bytes())
            rows = [(float(first), float(second), float(third)) for first, second, third in kept["rows"]]
            fetched = float(kept["fetched"])
            if not math.isfinite(fetched + sum(map(sum, rows))):
                raise ValueError("a number is not finite")
            if kept["key"] == self._key:
                return fetched, rows
        except FileNotFoundError:
            pass
        except (OSError, ValueError, LookupError, TypeError) as error:
            log.warning("%s is damaged, and is fetched anew: %s", self.path, error)
        return -math.inf, []

    def save(self, fetched: float, rows: list[Triple]) -> None:
        """A full or read-only disk costs the cache, not the feed."""
        draft = self.path.with_suffix(".new")
        try:
            self.path.parent.mkdir(parents=True, exist_ok=True)
            with draft.open("w") as file:
                json.dump({"key": self._key, "fetched": fetched, "rows": rows}, file)
                file.flush()
                os.fsync(file.fileno())
            draft.replace(self.path)
        except OSError as error:
            log.warning("%s cannot be written: %s", self.path, error.strerror)
