# A supervised, a semi-supervised (ν = 0.1) and an unsupervised (4 clusters) score.
experiment:
  title: Three scores on the thyroid data
  dataset: thyroid
  rows: 7200
  anomaly_rate: 0.07
  scores: [forest, one-class-svm, k-means]
  methods: [stat-ad, c-pp-coad, c-pp-screen]
  steps: 50
  runs: 100
  whole_pool: true
model:
  score: forest
  params: {trees: 100, max_depth: 10, min_samples_leaf: 5}
  twin_components: 2
detection: {alpha: 0.1, delta: 0.95, zeta: lord, ties: conservative}
