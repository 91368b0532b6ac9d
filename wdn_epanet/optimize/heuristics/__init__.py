"""Ways to improve a design for steady loads. None of them proves anything."""
