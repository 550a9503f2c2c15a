"""The modem: its air format, transmitter, receiver and link layer."""
