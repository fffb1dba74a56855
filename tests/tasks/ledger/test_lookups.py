from tasks.ledger.lookups import labels_by_id
from tests.samples import sample_rows


def test_finding_an_id_does_not_read_the_stream(project):
    project.decide(sample_rows(3000, seed=1))
    instructions = []
    with project.ledger.reading() as view:
        view.connection.connection.set_progress_handler(lambda: instructions.append(1), 1)
        found = labels_by_id(view, ["1-1500", "it's absent?"])
    assert [(id, row.step) for id, row in found.items()] == [("1-1500", 1501)]
    assert 0 < len(instructions) < 500
