"""All that knows .inp text, WNTR or the EPANET engine."""
