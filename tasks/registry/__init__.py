"""Model versions: their files, their entries in MLflow's registry, and which one is champion."""
