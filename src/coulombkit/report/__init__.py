"""Results as JSON, CSV and files."""
