"""A cell's topics."""


class Topics:
    """The names of the topics under `aoi/<cell>/`."""

    def __init__(self, cell: str) -> None:
        self._root = root = f"aoi/{cell}/"
        self.slot = root + "slot"
        self.batch = root + "csi"
        self.schedule = root + "schedule"
        self.status = root + "status"
        self.config = root + "config"
        self.availability = root + "availability"

    def report(self, sensor_id: str) -> str:
        return f"{self._root}csi/{sensor_id}"

    def command(self, sensor_id: str) -> str:
        return f"{self._root}cmd/{sensor_id}"

    def booking(self, sensor_id: str) -> str:
        return f"{self._root}booking/{sensor_id}"

    def update(self, sensor_id: str) -> str:
        return f"{self._root}update/{sensor_id}"

    def state(self, sensor_id: str) -> str:
        return f"{self._root}state/{sensor_id}"
