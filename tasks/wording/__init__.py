"""Text that the terminal, the alerts, the report and Prefect share."""
