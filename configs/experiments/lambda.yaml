# The O-RAN experiment, over λ (how fast trust in the twin falls with its error) and α.
experiment:
  title: Power and CDAR against λ, on O-RAN
  dataset: oran
  rows: 10000
  anomaly_rate: 0.1
  trim: 0.3
  methods: [c-pp-coad, c-pp-screen]
  trust_decay: [1, 4, 7, 10]
  alpha: [0.1, 0.2]
  steps: 300
  runs: 100
  whole_pool: true
model:
  score: forest
  params: {trees: 100, max_depth: 5, min_samples_leaf: 5}
  twin_components: 1
detection: {alpha: 0.1, delta: 0.95, zeta: lord, ties: conservative}
