"""What a design decides: one file for each kind of decision. `registry` lists them."""
