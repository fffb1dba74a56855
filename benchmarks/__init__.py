"""The speed targets, each as a ratio from one run. `docs/performance.md` has the figures.

Each benchmark times cppcoad and a baseline in the same run, with OMP_NUM_THREADS=1, and holds their ratio to a target.
Where there are several rounds, the two sides take turns and the median counts. "After start-up" means that the process
has already run the command on a small input, and that Prefect's server is up.

Unless a benchmark says otherwise, the rows are generated O-RAN rows with 20 numbers, 4 contexts and 10% anomalies. The
settings are the paper's preset, whose scorer is a forest of 100 trees, at most 10 deep, and the ledger is on SQLite. A
baseline scores with the very forests that the model holds.

For series the rows are generated too, and come in Parquet files. Each entity has 10 features with a daily pattern, a
row every 15 minutes, and no ids.
"""
