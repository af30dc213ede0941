"""The method `marginals`."""
