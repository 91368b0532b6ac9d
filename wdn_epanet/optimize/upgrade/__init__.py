"""The search for an upgrade: it builds up from the network as it stands, and improves a district at a time."""
