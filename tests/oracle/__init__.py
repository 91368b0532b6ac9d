"""Random tiny studies, and the cheapest design of each by enumeration in the EPANET 2.3 toolkit.

Nothing here uses the product. All figures of a study are in the units of its file.
"""
