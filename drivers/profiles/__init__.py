"""Devices as data: the profile format, and the profiles that ship. `docs/profiles.md` describes them."""
