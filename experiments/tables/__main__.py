"""Rewrites the tables and the learning curves: python -m experiments.tables"""

from experiments.tables import CURVES, curves, pages

for page, text in pages().items():
    page.write_text(text, "utf-8")
curves.draw(curves.recorded(), CURVES)
