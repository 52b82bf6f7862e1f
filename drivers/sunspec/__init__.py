"""SunSpec: a chain of self-describing models on a Modbus unit."""
