"""A model's moments matched to a target: minimum distance, and simulated moments."""
