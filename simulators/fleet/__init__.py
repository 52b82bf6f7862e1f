"""Fleets to run the aggregator against: real gateways on plants, and lightweight homes by the thousand."""
