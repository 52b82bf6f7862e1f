"""The gateway's SQLite store."""

from controller.store.database import FILE_NAME
from controller.store.store import SPARE_FILE_NAME, Store

__all__ = ["FILE_NAME", "SPARE_FILE_NAME", "Store"]
