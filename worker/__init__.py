"""The Celery app and the compute task. A worker holds nothing but the broker URL."""
