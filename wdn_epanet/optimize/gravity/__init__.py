"""Valves, sizes and classes chosen together along a tree of pipes, by dynamic programming."""
