"""Finding what is wrong with a stream or its pipeline, and showing it as a status and as metrics."""
