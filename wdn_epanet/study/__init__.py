"""What the user asks for: the study file, catalogues and node tables."""
