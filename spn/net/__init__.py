"""The net: places, transitions, expressions, delay laws and the firing rule."""
