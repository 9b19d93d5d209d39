"""Plain CTMC numerics, accurate relative to each entry however small. Nothing here knows of nets."""
