"""The parameter model and its presets."""
