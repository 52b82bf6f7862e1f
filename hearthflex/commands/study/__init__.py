"""Reproduce the papers' studies."""
