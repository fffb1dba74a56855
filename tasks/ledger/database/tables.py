"""The tables' names and columns, for queries. The migrations define them."""

from sqlalchemy import TableClause, column, table


def _table(name: str, columns: str) -> TableClause:
    return table(name, *map(column, columns.split()))


streams = _table("streams", "id name state")
cursors = _table("cursors", "stream_id name value")
records = _table("records", "stream_id seq kind key at state_digest hash body")
parts = _table("parts", "stream_id first_step seq reasons inputs")
pool = _table("pool", "stream_id position row_key signature context cells")
labels = _table("labels", "stream_id step seq label")
decisions = _table(
    "decisions",
    "stream_id step id context score q queried rows_used p z threshold alarm guarantee "
    "batch model_version decided_at label time drift pool_start content entity incident notify triage_score",
)
pasts = _table("pasts", "stream_id entity past")
history_pasts = _table("history_pasts", "stream_id entity seq past")
incidents = _table("incidents", "stream_id incident seq entity at body")
spot_checks = _table("spot_checks", "stream_id step seq by_context")
archived_batches = _table("archived_batches", "stream_id digest number at")
kept_decisions = _table("kept_decisions", "stream_id step body")
triage_fits = _table("triage_fits", "stream_id seq content")
APPEND_ONLY = (
    records,
    parts,
    decisions,
    pool,
    labels,
    history_pasts,
    incidents,
    spot_checks,
    archived_batches,
    kept_decisions,
    triage_fits,
)
