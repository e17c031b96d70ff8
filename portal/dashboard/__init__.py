"""What staff see and do: the admin site with its live dashboard, its API, and metrics."""
