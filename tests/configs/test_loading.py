import pytest

from configs.loading import load_settings, with_secrets
from cppcoad import InputError


def load(tmp_path, text, *overrides):
    (tmp_path / "cppcoad.yaml").write_text(text)
    return load_settings(tmp_path / "cppcoad.yaml", overrides)


def test_words_and_codes_stay_text_where_yaml_would_convert_them(tmp_path):
    settings = load(tmp_path, "data: {normal: [no, 007, 1.10], features: {on: number, 1: boolean}, header: no}")
    assert settings.data.normal == ("no", "007", "1.10") and list(settings.data.features) == ["on", "1"]
    assert settings.data.header is False


def test_overrides_are_typed_by_their_setting(tmp_path):
    overrides = [
        "detection.alpha=5e-2",
        "data.normal=-",
        "data.bins=18, 65",
        "schedule.retrain=null",
        "model.params.n=3",
    ]
    settings = load(tmp_path, "detection:\nmodel: {params: {deep: true}}", *overrides)
    assert (settings.detection.alpha, settings.data.normal, settings.data.bins) == (0.05, ("-",), (18, 65))
    assert settings.schedule.retrain is None and settings.model.params == {"deep": True, "n": 3}


def test_arguments_of_an_expectation_keep_their_types_but_columns_stay_text(tmp_path):
    entries = "[{type: t, kwargs: {column: no, column_list: [007], mostly: 0.5, value_set: [1, '1', true]}}]"
    for settings in (
        load(tmp_path, f"checks: {{expectations: {entries}}}"),
        load(tmp_path, "", f"checks.expectations={entries}"),
    ):
        (entry,) = settings.checks.expectations
        assert entry.kwargs == {"column": "no", "column_list": ["007"], "mostly": 0.5, "value_set": [1, "1", True]}


def test_paths_are_relative_to_the_file(tmp_path):
    assert load(tmp_path, "workspace: here").home == tmp_path / "here"


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("detection: {alhpa: 0.1}", "Did you mean 'detection.alpha'"),
        ("alpha: 0.1", "Did you mean 'detection.alpha'"),
        ("detecton: {}", "Did you mean 'detection'"),
        ("detection: {alpha: 1.5}", "detection.alpha: must be less than 1; got '1.5'"),
        ("detection: {alpha: .nan}", "detection.alpha"),
        ("detection: {method: cpp-coad}", "Did you mean 'c-pp-coad'"),
        ("detection: {method: c-pp-screen, rule: saffron}", "needs every p-value in full"),
        ("detection: {rule: addis}\ncalibration: {early_stopping: true}", "early stopping"),
        ("detection: fast", "indented"),
        ("seed: 1\nseed: 2", "twice"),
        ("seed: [1", "not valid YAML"),
        ("- a list", "key: value"),
        ("stream: ../elsewhere", "letters, digits"),
        ("schedule: {detect: often}", "cron line"),
        ("sources: {stream: {inbox: a, callable: b}}", "just one"),
        ("sources: {stream: {sql: 'postgresql://u:hunter2@h/d'}}", "all three"),
        ("data: {label: y, features: {Y: number}}", "must not be a feature"),
        ("checks: {expectations: {type: t}}", "whole list"),
        ("checks: {expectations: [{type: t, kwarg: {}}]}", "Did you mean 'kwargs'"),
        ("checks: {expectations: [{type: t, column: x}]}", "under its kwargs"),
        ("checks: {expectations: [{type: t, kwargs: {min_value: 2026-13-01}}]}", "month must be"),
        ("format: 2", "newer cppcoad"),
    ],
)
def test_a_bad_setting_is_named(tmp_path, text, said):
    with pytest.raises(InputError) as raised:
        load(tmp_path, text)
    assert said in str(raised.value) and "hunter2" not in str(raised.value)


def test_secrets_come_from_the_environment(monkeypatch):
    monkeypatch.setenv("WORD", "hunter2")
    assert with_secrets("a:${WORD}@b", "stores.ledger") == "a:hunter2@b"
    monkeypatch.delenv("WORD")
    with pytest.raises(InputError, match=r"stores\.ledger needs the environment variable WORD"):
        with_secrets("${WORD}", "stores.ledger")
