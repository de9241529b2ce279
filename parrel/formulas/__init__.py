"""Users' formulas, the names they may use, and the outputs they define."""
