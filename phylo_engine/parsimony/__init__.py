"""Maximum parsimony: the Fitch kernels, the solver and the DCM3 decomposition."""
