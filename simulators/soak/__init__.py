"""Weeks of a real gateway process under random faults, with an audit of all that it promises."""
