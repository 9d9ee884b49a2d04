"""Whatever talks to a broker: the fleet's client, the rig, the recorder, the demo and the pytest fixture."""
