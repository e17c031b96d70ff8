"""Trees, their splits and what is computed from them alone."""
