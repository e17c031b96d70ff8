"""Cladeworks beside its peers. `make bench` runs these; docs/performance.md explains them."""
