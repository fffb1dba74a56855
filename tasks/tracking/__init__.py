"""MLflow: runs, curves and the model registry."""

from tasks.workspace.environment import keep_libraries_local

keep_libraries_local()  # Before any module of this package imports MLflow.
