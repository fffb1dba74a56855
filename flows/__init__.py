"""The Prefect flows, their deployments, and the command line."""

from tasks.workspace.environment import keep_libraries_local

# A worker imports a flow's module directly, so this cannot wait for the command line.
keep_libraries_local()
