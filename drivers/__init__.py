"""The outside world: devices, MQTT, files and feeds."""
