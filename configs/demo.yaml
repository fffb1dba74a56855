# The demo's settings. It copies them into its folder, beside the generated rows.
format: 1

data:
  history: history.csv
  id: id
  label: conflict
  context: channel
  features:
    kpi_1: number
    kpi_2: number
    kpi_3: number
    kpi_4: number
    kpi_5: number
    kpi_6: number
    kpi_7: number
    kpi_8: number
    kpi_9: number
    kpi_10: number
    xapp_1: number
    xapp_2: number
    xapp_3: number
    xapp_4: number
    xapp_5: number
    cqi_1: number
    cqi_2: number
    cqi_3: number
    cqi_4: number
    cqi_5: number

detection:
  method: c-pp-coad
  alpha: 0.1

calibration:
  mode: fresh  # each real row serves one step, as the proof assumes

triage:
  enabled: true  # verdicts hold the false share to alpha when the data shift

checks:
  on_failure: degrade  # a dead sensor costs its rows their guarantee, and stops nothing

sources:
  stream:
    inbox: inbox
  nominal:
    callable: cppcoad.oran:nominal_source  # called only when the gate asks for real data
