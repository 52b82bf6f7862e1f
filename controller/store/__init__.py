"""The gateway's SQLite store."""

from controller.store.database import FILE_NAME
from controller.store.store import Store

__all__ = ["FILE_NAME", "Store"]
