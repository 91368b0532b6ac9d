"""The one search: it selects operators, verifies what they find, and feeds the proof."""
