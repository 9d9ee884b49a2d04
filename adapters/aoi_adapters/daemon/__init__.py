"""The daemon: start-up, reloads, systemd, and the drivers that join a cell to a broker."""
