"""Arrays with their axes, tiles and transforms. Nothing here knows of blur."""
