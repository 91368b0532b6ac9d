"""An upgrade as projects: what each is, what fails without it, and the order in which to build them."""
