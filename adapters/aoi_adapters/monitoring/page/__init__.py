"""The status page: its files in static/, and the route that feeds them."""
