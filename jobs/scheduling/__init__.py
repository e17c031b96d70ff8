"""Who gets a free slot, and how much work. Pure Python, so that a simulation can drive it."""
