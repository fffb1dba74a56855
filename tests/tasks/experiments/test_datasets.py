"""The loaders, on made-up rows in each published format, and on the real files where they are at hand."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from configs.experiment import load_experiment
from cppcoad.errors import InputError
from tasks.experiments.datasets import load_dataset, nidd

UE_HEADER = (
    "time,cc,pci,earfcn,rsrp,pl,cfo,dl_mcs,dl_snr,dl_turbo,dl_brate,dl_bler,ul_ta,ul_mcs,ul_buff,ul_brate,"
    "ul_bler,rf_o,rf_u,rf_l,is_attached"
)
THYROID_HEADER = (
    "age,sex,on_thyroxine,query_on_thyroxine,on_antithyroid_meds,sick,pregnant,thyroid_surgery,I131_treatment,"
    "query_hypothyroid,query_hyperthyroid,lithium,goitre,tumor,hypopituitary,psych,TSH_measured,TSH,"
    "T3_measured,T3,TT4_measured,TT4,T4U_measured,T4U,FTI_measured,FTI,TBG_measured,TBG,referral_source,"
    "target,patient_id,,,,,"
)
PUBLISHED = ["thyroid", "nsl-kdd", "5g-nidd", "coloran"]


def load(name, path, *overrides):
    return load_dataset(*load_experiment(name, Path(), overrides), path)


def contexts(dataset):
    return set(dataset.inputs.context_spec.assign(dataset.frame).row_names())


def test_both_thyroid_forms_give_the_same_rows(tmp_path):
    original, resaved = [], [THYROID_HEADER]
    for row in range(300):
        age, diagnosis = 455 if row % 10 == 1 else 20 + row % 60, "C|I" if row % 3 == 0 else "-"
        fields = f"{age},{'FM?'[row % 3]},{'f,' * 14}t,{row / 10},{'f,?,' * 5}other,{diagnosis}"
        original.append(f"{fields}[{row}]")
        resaved.append(f"{fields.replace('?', '')},{row},,,,,")
    (tmp_path / "thyroid0387.data").write_text("\n".join(original))
    (tmp_path / "thyroidDF.csv").write_text("\n".join(resaved))
    first, second = load("thyroid", tmp_path), load("thyroid", tmp_path / "thyroidDF.csv")
    pd.testing.assert_frame_equal(first.frame, second.frame)
    assert first.is_anomaly.tolist() == second.is_anomaly.tolist()
    assert first.is_anomaly.tolist() == (np.round(first.frame["TSH"] * 10) % 3 == 0).tolist()
    assert (len(first), first.is_anomaly.sum(), first.frame["age"].max()) == (215, 15, 100)
    assert first.frame["T3"].isna().all()
    assert contexts(first) == {"age <= 50", "age > 50"}


def test_nsl_kdd_keeps_a_tenth_of_attacks_and_hides_the_difficulty(tmp_path):
    lines = [
        f"0,{['tcp', 'udp', 'icmp'][row % 3]},http,SF,{'1,' * 37}{'neptune' if row % 2 else 'normal'},77"
        for row in range(360)
    ]
    (tmp_path / "nsl-kdd").mkdir()
    (tmp_path / "nsl-kdd" / "KDDTrain+_20Percent.txt").write_text("\n".join(lines))
    dataset = load("nsl-kdd", tmp_path)
    assert (len(dataset), dataset.is_anomaly.sum(), len(dataset.inputs.features)) == (200, 20, 40)
    assert not dataset.frame.isin([77, "normal"]).any(axis=None)
    assert contexts(dataset) == {"tcp", "udp", "icmp"}


def test_5g_nidd_is_sampled_from_the_whole_file_in_pieces(tmp_path, monkeypatch):
    monkeypatch.setattr(nidd, "PIECE_ROWS", 500)
    row = np.arange(2000)
    flows = pd.DataFrame(dict.fromkeys(nidd.FEATURES, 9.0), index=row).assign(
        Seq=row,
        Dur=row,
        dTos=np.where(row % 5 == 0, np.nan, 0),
        Proto=np.resize(["udp", "tcp", "icmp", "sctp"], len(row)),
        Label=np.where(row < 1200, "Benign", "Malicious"),
    )
    flows.to_csv(tmp_path / "Combined.csv")
    dataset = load("5g-nidd", tmp_path, "experiment.rows=400")
    frame = dataset.frame
    assert (len(dataset), dataset.is_anomaly.sum(), len(dataset.inputs.features)) == (400, 40, 31)
    assert dataset.is_anomaly.tolist() == (frame["Dur"] >= 1200).tolist()
    assert frame["Dur"][~dataset.is_anomaly].mean() == pytest.approx(600, abs=60)
    assert (frame["Dur"] % 5 != 0).all()
    assert "Seq" not in frame
    assert np.isclose(frame[nidd.FEATURES].iloc[0], np.log(10)).sum() == 13
    assert contexts(dataset) == {"UDP", "TCP", "ICMP", "other"}


@pytest.fixture
def coloran(tmp_path):
    rng, columns = np.random.default_rng(0), UE_HEADER.split(",")
    for scheduler in range(3):
        station = tmp_path / f"rome_static_medium/sched{scheduler}/tr0/exp1/bs1"
        station.mkdir(parents=True)
        (station / "bs1.csv").write_text("time,nof_ue\n0,1\n")
        (station / "ue9.csv").touch()
        for user in range(3):
            values = rng.uniform(1, 2, (90, len(columns))) * 10**scheduler
            values[:10] = 0
            pd.DataFrame(values, columns=columns).to_csv(station / f"ue{user}.csv", index=False)
    return tmp_path


@pytest.mark.parametrize("below", ["", "rome_static_medium"])
def test_coloran_labels_the_lowest_tenth_of_each_scheduler(coloran, below):
    dataset = load("coloran", coloran / below, "experiment.rows=600")
    assert contexts(dataset) == {"round-robin", "waterfilling", "proportionally fair"}
    for _, rows in dataset.frame.assign(starved=dataset.is_anomaly).groupby("scheduler"):
        assert rows.sort_values("dl_brate")["starved"].tolist() == [True] * 20 + [False] * 180
        assert 0 < rows["dl_brate"].min() < rows["dl_brate"].max() < np.log1p(200)


def test_coloran_names_a_log_that_is_not_one(coloran):
    (coloran / "rome_static_medium/sched1/tr0/exp1/bs1/ue0.csv").write_text("time,rsrp\n1,2\n")
    with pytest.raises(InputError, match=r"ue0\.csv, it lacks the columns dl_brate"):
        load("coloran", coloran)


@pytest.mark.parametrize("name", PUBLISHED)
@pytest.mark.parametrize("content", [b"", b"a,b\n1,2\n", b"\xff\xfe\x00\x81", b"1\n1,2,3\n"])
def test_a_wrong_file_says_where_to_obtain_the_right_one(name, content, tmp_path):
    (tmp_path / "rows.csv").write_bytes(content)
    with pytest.raises(InputError, match=r"rows\.csv cannot be read as .* Obtain .* --data"):
        load(name, tmp_path / "rows.csv")


@pytest.mark.parametrize("name", PUBLISHED)
def test_missing_data_says_where_to_obtain_it(name, tmp_path):
    for path in (None, tmp_path, tmp_path / "absent"):
        with pytest.raises(InputError, match=r"Obtain .* --data"):
            load(name, path)


def test_generated_rows_take_no_file(tmp_path):
    with pytest.raises(InputError, match="Leave --data out"):
        load("oran", tmp_path)


def test_the_real_thyroid_files_agree(real_data):
    first, second = load("thyroid", real_data), load("thyroid", real_data / "thyroid" / "thyroidDF.csv")
    assert (len(first), first.is_anomaly.sum()) == (7200, 504)
    pd.testing.assert_frame_equal(first.frame, second.frame)


def test_the_real_nsl_kdd_file_keeps_every_normal_connection(real_data):
    dataset = load("nsl-kdd", real_data)
    assert ((~dataset.is_anomaly).sum(), dataset.is_anomaly.sum()) == (13_449, 1494)
