"""The method `directions`."""
