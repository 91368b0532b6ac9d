"""The method of G. Eiger's thesis, *Optimal Design of Water Distribution Networks* (Technion, 1991)."""
