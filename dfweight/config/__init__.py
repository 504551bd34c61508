"""YAML to typed, frozen settings, with line numbers in errors."""
