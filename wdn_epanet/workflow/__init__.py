"""What a user runs: design, check, init and sweep."""
