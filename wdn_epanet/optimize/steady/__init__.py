"""The search for steady loads, which shares the work between the heuristics and the bound."""
