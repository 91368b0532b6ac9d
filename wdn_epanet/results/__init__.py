"""What a run found: its record, tables, diagnosis and files."""
