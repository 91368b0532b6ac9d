"""Designs by narrowing pipes while EPANET agrees. They need no model of the hydraulics, and so cannot stall."""
