"""The search for problems where only a simulation tells what a design does."""
