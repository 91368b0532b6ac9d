"""Changes to a file that is open in EPANET, made through its toolkit."""
