# Generated KPIs. The twin never sees the highest-scoring 30% of nominal rows, so it is wrong.
experiment:
  title: Conflict detection in O-RAN
  dataset: oran
  rows: 10000
  anomaly_rate: 0.1
  trim: 0.3
  steps: 300
  runs: 100
  whole_pool: true
model:
  score: forest
  params: {trees: 100, max_depth: 5, min_samples_leaf: 5}
  twin_components: 1
detection: {alpha: 0.1, delta: 0.95, zeta: lord, ties: conservative}
