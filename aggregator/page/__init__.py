"""The page that the aggregator serves."""
