"""What is wrong with a running pipeline, and since when."""
