"""From a name and arguments to an environment that any process can make."""
