# Not in the paper. All normal connections, and attacks to make a tenth; the context is the protocol.
experiment:
  title: Intrusion detection on NSL-KDD
  dataset: nsl-kdd
  anomaly_rate: 0.1
  steps: 300
  runs: 100
  whole_pool: true
model:
  score: forest
  params: {trees: 100, max_depth: 10, min_samples_leaf: 5}
  twin_components: 4
detection: {alpha: 0.1, delta: 0.95, zeta: lord, ties: conservative}
