"""Networks, problems and designs as arrays in SI units. No files and no solver."""
