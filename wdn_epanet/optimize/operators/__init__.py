"""The ways to find a design. Each says which problems it supports, and `registry` lists them."""
