"""One diagnostics record, shown as JSON, terminal text and HTML."""
