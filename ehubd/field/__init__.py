"""The OPC-UA link, and the sensors and actuators behind it."""
