"""Who is told, and whether the pipeline is well: alerts, problems and status."""
