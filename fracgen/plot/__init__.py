"""Pictures, with Matplotlib. Each function takes an Axes as `ax`, or makes one, and returns it.

A fractal in more than three dimensions is drawn by its first three coordinates.

Examples
--------
>>> fracgen.plot.cells(fracgen.load("sg"), level=1).get_title()
'sg: cells of level 1'
"""

from fracgen.plot.pictures import cells, convergence, function, green, mass, rule

__all__ = ["cells", "convergence", "function", "green", "mass", "rule"]
