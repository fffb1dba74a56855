# Any diagnosis is an anomaly; the contexts are ages up to 50, and above.
experiment:
  title: Thyroid disease
  dataset: thyroid
  rows: 7200
  anomaly_rate: 0.07
  steps: 300
  runs: 100
  whole_pool: true
model:
  score: forest
  params: {trees: 100, max_depth: 10, min_samples_leaf: 5}
  twin_components: 4
detection: {alpha: 0.1, delta: 0.99, zeta: lord, ties: conservative}
