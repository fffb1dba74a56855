"""All that calls MLflow."""

from tasks.base.environment import keep_libraries_local

keep_libraries_local()  # Before any module of this package imports MLflow.
