"""The aggregator as a service: it follows its homes, splits calls among them and settles them."""
