"""Readers of the files that people download or save."""
