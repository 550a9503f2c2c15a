"""The modem: packets, frames and synchronisation."""
