# Malicious flows are anomalies; the contexts are UDP, TCP, ICMP and other.
experiment:
  title: Intrusion detection on 5G-NIDD
  dataset: 5g-nidd
  rows: 18000
  anomaly_rate: 0.1
  trim: 0.2
  steps: 300
  runs: 100
  whole_pool: true
model:
  score: forest
  params: {trees: 100, max_depth: 1, min_samples_leaf: 5}
  twin_components: 1
detection: {alpha: 0.1, delta: 0.95, zeta: lord, ties: conservative}
