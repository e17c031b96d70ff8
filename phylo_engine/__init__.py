"""The science of Cladeworks: file formats, models, trees, kernels and analyses."""

__version__ = "0.1.0"
