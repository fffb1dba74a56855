"""From a table to what models see: contexts, imputed features and each row's role."""
