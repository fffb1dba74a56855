"""The typed settings, and the YAML files that ship with cppcoad."""
