"""The method `goals`."""
