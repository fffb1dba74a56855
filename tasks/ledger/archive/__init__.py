"""Reading the rows that have moved to Parquet files."""
