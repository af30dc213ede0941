"""Measuring a cover, and showing the results in the terminal and as HTML pages."""
