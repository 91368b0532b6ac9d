"""A master plan: the works of all its stages, chosen together at the least present worth."""
