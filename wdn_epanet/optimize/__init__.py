"""The search for the cheapest design, and the bound on its cost."""
