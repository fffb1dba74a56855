# The settings of `cppcoad demo --series`. It copies them into its folder, beside the generated rows.
format: 1

data:
  history: history.csv
  time: time
  entity: cell
  label: fault
  features:
    users: number
    prb_load: number
    throughput: number
    drop_rate: number

series:
  enabled: true
  algorithm: 2

incidents:
  gap: 6h

triage:
  enabled: true

checks:
  on_failure: degrade

sources:
  stream:
    inbox: inbox
