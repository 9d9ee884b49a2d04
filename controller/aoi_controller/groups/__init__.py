"""One folder for each kind of sensor. Each has a `Group`, which commands the sensors of that kind."""
