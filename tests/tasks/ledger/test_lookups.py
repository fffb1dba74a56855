from tasks.ledger.decisions import current_label, steps_of_ids
from tests.samples import sample_rows


def test_finding_an_id_does_not_read_the_stream(project):
    project.decide(sample_rows(3000, seed=1))
    instructions = []
    with project.ledger.reading() as view:
        view.connection.connection.set_progress_handler(lambda: instructions.append(1), 1)
        found = list(steps_of_ids(view, ["1-1500", "it's absent?"], "content", current_label))
    assert [(row.id, row.step) for row in found] == [("1-1500", 1501)]
    assert 0 < len(instructions) < 500
