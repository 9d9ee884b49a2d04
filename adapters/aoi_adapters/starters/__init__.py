"""The first configs that `aoictl init` writes."""
