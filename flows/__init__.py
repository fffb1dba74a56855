"""The Prefect flows, their deployments, and the command line."""

from flows.common.redaction import redact_prefect_logs
from tasks.base.environment import keep_libraries_local

# A worker imports a flow's module directly, so these cannot wait for the command line.
keep_libraries_local()
redact_prefect_logs()
