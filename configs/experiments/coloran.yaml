# A third of the rows from each scheduler. An anomaly is a bit rate in its scheduler's lowest tenth.
experiment:
  title: Throughput degradation on ColO-RAN
  dataset: coloran
  rows: 48000
  anomaly_rate: 0.1
  trim: 0.3
  steps: 300
  runs: 100
  whole_pool: true
model:
  score: forest
  params: {trees: 100, max_depth: 3, min_samples_leaf: 5}
  twin_components: 1
detection: {alpha: 0.1, delta: 0.95, zeta: lord, ties: conservative}
