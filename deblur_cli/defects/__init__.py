"""Finding what is not picture, before anything is estimated from it."""
