"""Several exposures of one scene become one picture. `burst` tells the whole trip."""
