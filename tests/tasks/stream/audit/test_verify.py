import shutil

import pytest

from tasks.ledger.database.opening import LedgerError
from tasks.stream.audit.verify import reanchor, verify
from tasks.stream.review.labelling import apply_labels
from tests.samples import sample_rows, tamper

LAST = "(SELECT max(seq) FROM records)"
TAMPERING = {
    "an alarm hidden": ["UPDATE decisions SET alarm = 0 WHERE alarm = 1"],
    "the last bits of a number": ["UPDATE decisions SET z = z * (1 + 1e-15) WHERE step = 7"],
    "an id": ["UPDATE decisions SET id = 'other' WHERE step = 7"],
    "text moved between ids": [
        "UPDATE decisions SET id = '1-' WHERE step = 1",
        "UPDATE decisions SET id = '01-1' WHERE step = 2",
    ],
    "a label that came with a row": ["UPDATE decisions SET label = NULL WHERE step = 7"],
    "a decision removed": ["DELETE FROM decisions WHERE step = 7"],
    "a decision added": [
        "CREATE TEMPORARY TABLE extra AS SELECT * FROM decisions WHERE step = 7",
        "UPDATE extra SET step = 999",
        "INSERT INTO decisions SELECT * FROM extra",
    ],
    "decisions reordered": [
        "UPDATE decisions SET step = -1 WHERE step = 7",
        "UPDATE decisions SET step = 7 WHERE step = 8",
        "UPDATE decisions SET step = 8 WHERE step = -1",
    ],
    "inputs": ["UPDATE parts SET inputs = substr(inputs, 2)"],
    "reasons": ["UPDATE parts SET reasons = '{}'"],
    "a calibration row": ["UPDATE pool SET context = 'icmp' WHERE position = 5"],
    "a calibration row removed": ["DELETE FROM pool WHERE position = 5"],
    "a verdict": ["UPDATE labels SET label = 1 - label"],
    "who promoted": ["UPDATE records SET body = replace(body, 'first sound', 'best') WHERE kind = 'move'"],
    "a record's time": ["UPDATE records SET at = '2000-01-01T00:00:00Z' WHERE seq = 2"],
    "a record removed": ["DELETE FROM records WHERE seq = 3"],
    "records reordered": [
        "UPDATE records SET seq = -1 WHERE seq = 2",
        "UPDATE records SET seq = 2 WHERE seq = 3",
        "UPDATE records SET seq = 3 WHERE seq = -1",
    ],
    "the tail": [f"DELETE FROM labels WHERE seq = {LAST}", f"DELETE FROM records WHERE seq = {LAST}"],
    "the state": ["""UPDATE streams SET state = replace(state, '"batches":2', '"batches":1')"""],
    "the whole stream": ["DELETE FROM streams"],
}


def busy(project):
    rows = sample_rows(100, seed=1)
    project.decide(rows[:50], rows[50:])
    verdicts = project.write("verdicts.csv", rows[:5].assign(attack=1 - rows["attack"])[["id", "attack"]])
    apply_labels(project.settings, project.ledger, verdicts)
    assert verify(project.ledger)["ok"]
    return project


@pytest.mark.parametrize("kind", TAMPERING)
def test_tampering_is_caught(on_each_database, kind):
    tamper(busy(on_each_database), *TAMPERING[kind])
    result = verify(on_each_database.ledger)
    assert not result["ok"] and result["problems"]


def test_a_value_of_the_wrong_type_is_tampering_and_no_crash(project):
    tamper(busy(project), "UPDATE decisions SET z = 'small', alarm = 0.5 WHERE step = 7")
    outcome = project.run("audit", "verify")
    assert outcome.exit_code == 1 and "wrong type" in outcome.stdout


def test_a_clean_cut_is_seen_by_the_head_alone_and_stops_writing_until_it_is_accepted(project):
    database = project.settings.home / "ledger.db"
    project.decide(sample_rows(20, seed=1))
    older = shutil.copy(database, project.folder / "older.db")
    project.decide(sample_rows(20, seed=2))
    lost = verify(project.ledger)["head"]
    shutil.copy(older, database)

    (problem,) = verify(project.ledger)["problems"]
    assert "cut off" in problem
    with pytest.raises(LedgerError, match="reanchor"):
        project.decide(sample_rows(20, seed=3))

    reanchor(project.ledger, "restored last night's backup")
    assert project.decide(sample_rows(20, seed=3))[0]["first_step"] == 21
    assert verify(project.ledger)["reanchored"][0]["lost_head"] == lost
    assert not verify(project.ledger, lost)["ok"]


def test_reanchoring_does_not_bless_an_edit(project):
    tamper(busy(project), *TAMPERING["an alarm hidden"])
    with pytest.raises(LedgerError, match="damaged"):
        reanchor(project.ledger, "nothing to see")


def test_a_missing_head_is_reported_and_a_lagging_one_is_not(project):
    head = project.ledger.head_file
    before = head.read_bytes()
    busy(project)
    head.write_bytes(before)
    assert verify(project.ledger)["ok"]
    head.unlink()
    assert "cannot be ruled out" in verify(project.ledger)["problems"][0]
