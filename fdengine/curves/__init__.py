"""Delay curves: a table of times and delays, and the motion that joins its rows.

curve     `Curve`, the table itself
table     reads one from a CSV file, through `header` and `cells`
motion    joins the rows with cubics, which a kernel follows
units     what the columns may measure, and their limits
"""

from fdengine.curves.curve import Curve

__all__ = ["Curve"]
