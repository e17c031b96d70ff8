"""The likelihood kernel, and optimisation of branches, models and topologies on it."""
