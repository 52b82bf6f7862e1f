"""A site's devices as Modbus servers and MQTT clients on loopback, on top of a simulated home."""
