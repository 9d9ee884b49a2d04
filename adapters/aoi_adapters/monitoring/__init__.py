"""How the daemon is watched: status, metrics, health in the log, and the HTTP routes."""
