"""Finding a blur that nobody gave: the estimators, the search among them, and the choice."""
