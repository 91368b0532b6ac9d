"""What-if studies: one design for each of many variations of a study."""
