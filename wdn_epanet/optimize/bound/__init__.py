"""The lower bound: boxes of flows, a Lagrangian relaxation of each, and branching."""
