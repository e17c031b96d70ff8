"""The processes of an installation, and the supervisor that `serve` runs them under."""
