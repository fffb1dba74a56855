# The deployments of one stream, for `prefect deploy --all`. Change the pool, the path and the schedules.
# The pool's workers need cppcoad installed, and must see the settings file and the workspace beside it.
name: cppcoad

definitions:
  pool: &pool
    name: cppcoad
    job_variables:
      env:
        PREFECT_LOGGING_EXTRA_LOGGERS: cppcoad
  # A run takes all that waits, so one that falls due meanwhile has nothing to queue for.
  one_at_a_time: &one_at_a_time
    limit: 1
    collision_strategy: CANCEL_NEW
  stream: &stream
    config: /srv/cells/cppcoad.yaml

# The flows are installed, so there is no code to fetch.
pull:
  - prefect.deployments.steps.set_working_directory:
      directory: /srv/cells

deployments:
  - name: cells-detect
    entrypoint: flows.runtime.scheduled.detect_flow
    parameters: *stream
    work_pool: *pool
    concurrency_limit: *one_at_a_time
    schedules:
      - interval: 60

  - name: cells-retrain
    entrypoint: flows.runtime.scheduled.retrain_flow
    parameters: *stream
    work_pool: *pool
    concurrency_limit: *one_at_a_time
    schedules:
      - cron: 30 2 * * *
        timezone: UTC

  # It does nothing until the settings have `archive.after`.
  - name: cells-archive
    entrypoint: flows.runtime.scheduled.archive_flow
    parameters: *stream
    work_pool: *pool
    concurrency_limit: *one_at_a_time
    schedules:
      - cron: 30 3 * * *
        timezone: UTC
