"""The Celery worker, its supervised runner, and the solvers."""
