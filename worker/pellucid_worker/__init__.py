"""The Celery application and its task."""
