"""Before a run: probe the environment, play a pilot run, choose the method, size the budget."""
