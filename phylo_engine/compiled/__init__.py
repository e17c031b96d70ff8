"""What every kernel is built from: the compile decorator, its cache and explicit vectors."""
