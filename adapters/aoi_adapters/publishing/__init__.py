"""Publishes each sensor's state on MQTT, for automations and for Home Assistant."""
