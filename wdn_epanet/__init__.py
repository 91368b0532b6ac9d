"""Least-cost design of water distribution networks, with a proven bound, verified by EPANET."""
