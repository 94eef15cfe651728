"""Users' formulas: the parser, expression graphs, their derivatives and their evaluation."""
