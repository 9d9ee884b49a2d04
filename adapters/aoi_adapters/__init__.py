"""Everything between the cell and the world: config, MQTT, state, monitoring, and `aoictl`.

The public surface is the command line, the config file, the topics and the routes, not these modules.
"""
