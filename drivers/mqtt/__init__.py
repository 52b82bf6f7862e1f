"""The connection to the broker, and devices that speak MQTT."""
