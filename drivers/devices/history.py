"""What must outlive a crash: the writes spent, the owner's own settings, and changes made by hand.

It is a small file of its own, written before the device is, so that `release` works without the store.
"""

import contextlib
import logging
import os
from pathlib import Path
from typing import Literal, Self

from pydantic import BaseModel, ConfigDict, Field, ValidationError

log = logging.getLogger(__name__)

FILE_NAME = "devices.json"
WINDOW_S = 86400.0


class _Stored(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False, defer_build=True)


class Taken(_Stored):
    """A point that is not back at rest. A crash can fall either side of a write, so `ours` holds both."""

    owner: float | None = None
    ours: list[float] = Field(default_factory=list)


class Block(_Stored):
    """A time in SG Ready's state 1. Without an end, it still lasts."""

    start: float
    end: float | None = None


class Record(_Stored):
    """One device's past, by point."""

    writes: dict[str, list[float]] = Field(default_factory=dict)
    taken: dict[str, Taken] = Field(default_factory=dict)
    changed_by_hand_at: float | None = None
    blocks: list[Block] = Field(default_factory=list)

    def spent(self, point: str, now: float) -> list[float]:
        """The times of the last 24 hours' writes. A clock that was set back frees none of them early."""
        return [time for time in self.writes.get(point, ()) if abs(now - time) <= WINDOW_S]

    def spend(self, point: str, now: float, budget: int) -> None:
        """Writes that seem far ahead stay on record: it may be the present time that is wrong."""
        ahead = [time for time in self.writes.get(point, ()) if time - now > WINDOW_S]
        self.writes[point] = [*ahead[-budget:], *self.spent(point, now), now]


class _File(_Stored):
    format: Literal[1] = 1
    devices: dict[str, Record] = Field(default_factory=dict)


class WriteHistory:
    """Without a path it lives in memory only."""

    def __init__(self, path: Path | None = None) -> None:
        self._path = path
        self._file = _File()
        self.unsaved = self.lost = False
        if path is not None:
            try:
                self._file = _File.model_validate_json(path.read_bytes())
            except FileNotFoundError:
                pass
            except (OSError, ValidationError):
                self.lost = True
                log.warning("%s cannot be read: earlier writes and the owner's settings are forgotten", path)

    @classmethod
    def in_folder(cls, state_dir: Path) -> Self:
        return cls(state_dir / FILE_NAME)

    def of(self, device: str) -> Record:
        return self._file.devices.setdefault(device, Record())

    def save(self) -> bool:
        """False when the disk refuses; the last good file stays."""
        if self._path is None:
            return True
        draft = self._path.with_suffix(f".{os.getpid()}.new")
        try:
            self._path.parent.mkdir(parents=True, exist_ok=True)
            try:
                with draft.open("w", encoding="utf-8") as file:
                    file.write(self._file.model_dump_json())
                    file.flush()
                    os.fsync(file.fileno())
                draft.replace(self._path)
            finally:
                draft.unlink(missing_ok=True)
            _sync_folder(self._path.parent)
        except OSError as error:
            if not self.unsaved:
                log.warning("%s cannot be written: %s", self._path, error.strerror)
            self.unsaved = True
        else:
            self.unsaved = False
        return not self.unsaved


def _sync_folder(folder: Path) -> None:
    """Until then, a power cut can bring back the file as it was before the device was written."""
    with contextlib.suppress(OSError):  # not every file system can
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
