"""Head loss, the curves of links, the Newton solver and its sensitivities."""
