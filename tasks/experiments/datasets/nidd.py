"""5G-NIDD flows (Samarakoon et al. 2022). Of its large file, only a piece and a sample are in memory."""

from pathlib import Path

import numpy as np
import pandas as pd

from configs.experiment import Experiment
from cppcoad.rows.contexts import ContextSpec
from tasks.base.inputs import Inputs
from tasks.experiments.datasets.dataset import Dataset
from tasks.experiments.datasets.published import Published, as_numbers, require_header

FEATURES = [
    *("Dur", "RunTime", "Mean", "Sum", "Min", "Max", "sTos", "dTos", "sTtl", "dTtl"),
    *("TotPkts", "SrcPkts", "DstPkts", "TotBytes", "SrcBytes", "DstBytes", "sMeanPktSz", "dMeanPktSz"),
    *("Load", "SrcLoad", "DstLoad", "Loss", "SrcLoss", "DstLoss", "pLoss", "Rate", "SrcRate", "DstRate"),
    *("TcpRtt", "SynAck", "AckDat"),
]
"""Other columns, such as Seq and Offset, are reported to leak the label."""
_HEAVY_TAILED = [name for name in FEATURES if name.endswith(("Sum", "Pkts", "Bytes", "Load", "Rate"))]
_COLUMNS = [*FEATURES, "Proto", "Label"]
PIECE_ROWS = 50_000


def _read(path: Path, experiment: Experiment, rng: np.random.Generator) -> Dataset:
    require_header(pd.read_csv(path, nrows=0).columns, _COLUMNS)
    kept = pd.DataFrame()
    texts = {"Proto": str, "Label": str}
    with pd.read_csv(path, usecols=_COLUMNS, dtype=texts, chunksize=PIECE_ROWS, low_memory=False) as pieces:
        for piece in pieces:
            flows = _complete_flows(piece)
            # The rows with the lowest random tickets are a uniform sample of their class.
            kept = pd.concat([kept, flows.assign(ticket=rng.random(len(flows)))])
            if experiment.rows:
                kept = kept.sort_values("ticket").groupby("malicious").head(experiment.rows)
    if kept.empty:
        raise ValueError(f"no row has a label and all {len(FEATURES)} features")
    inputs = Inputs(dict.fromkeys(FEATURES, "number"), ContextSpec("Proto"))
    sampled = Dataset(kept[[*FEATURES, "Proto"]], kept["malicious"].to_numpy(dtype=bool), inputs)
    return sampled.sample(experiment.rows, experiment.anomaly_rate, rng)


def _complete_flows(piece: pd.DataFrame) -> pd.DataFrame:
    flows = as_numbers(piece[FEATURES])
    flows[_HEAVY_TAILED] = np.log1p(flows[_HEAVY_TAILED].clip(lower=0))
    protocol = piece["Proto"].str.strip().str.upper()
    flows["Proto"] = protocol.where(protocol.isin(["UDP", "TCP", "ICMP"]), "other")
    flows["malicious"] = piece["Label"].str.strip().str.lower() != "benign"
    return flows[piece["Label"].notna()].dropna()


NIDD = Published(
    "5G-NIDD",
    ("Combined.csv",),
    "Combined.csv from https://ieee-dataport.org/documents/"
    "5g-nidd-comprehensive-network-intrusion-detection-dataset-generated-over-5g-wireless",
    _read,
)
