"""How often the drift monitor is silent on stable streams, and catches a shift: `python -m benchmarks.drift`."""

from collections.abc import Callable

import numpy as np

from cppcoad import Detector, oran
from cppcoad.drift import DriftMonitor

Scores = tuple[np.ndarray, np.ndarray]
RUNS, STABLE_ROWS, SHIFTED_ROWS, ANOMALY_RATE = 200, 100_000, 1000, 0.1


def gaussian() -> Scores:
    nominal = np.random.default_rng(0).normal(size=1_000_000)
    return nominal, nominal + 4


def oran_scores(score: str) -> Callable[[], Scores]:
    def scores() -> Scores:
        detector = Detector(score=score).fit(oran.generate(10_000).drop(columns=oran.CONTEXT), oran.LABEL)
        rows = oran.generate(200_000, seed=1)
        found, is_anomaly = detector.detect(rows)["score"].to_numpy(), rows[oran.LABEL].to_numpy(dtype=bool)
        return found[~is_anomaly], found[is_anomaly]

    return scores


def one_run(scores: Scores, reference_rows: int, seed: int) -> tuple[bool, bool]:
    """Whether a stable stream passes in silence, and whether a rise of its nominal scores is then caught."""
    (nominal, anomalous), rng = scores, np.random.default_rng(seed)

    def stream(rows: int, shift: float) -> np.ndarray:
        return np.where(rng.random(rows) < ANOMALY_RATE, rng.choice(anomalous, rows), rng.choice(nominal, rows) + shift)

    monitor = DriftMonitor(rng.choice(nominal, reference_rows))
    stable, state = monitor.watch(stream(STABLE_ROWS, 0), {})
    shifted, _ = monitor.watch(stream(SHIFTED_ROWS, float(nominal.std())), state)
    return not stable.any(), bool(shifted.any())


def main() -> None:
    print("| scores | reference rows | silent | caught |\n|---|---|---|---|")
    kinds = {"Gaussian": gaussian, "O-RAN, forest": oran_scores("forest"), "O-RAN, k-means": oran_scores("k-means")}
    for name, make in kinds.items():
        scores = make()
        for reference_rows in (100, 500):
            shares = np.mean([one_run(scores, reference_rows, seed) for seed in range(RUNS)], axis=0)
            cells = [f"{share:.1%} ± {np.sqrt(share * (1 - share) / RUNS):.1%}" for share in shares]
            print(f"| {name} | {reference_rows} | {' | '.join(cells)} |")


if __name__ == "__main__":
    main()
