"""Settings, pages, REST API and admin dashboard."""
