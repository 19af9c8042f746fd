"""Arrays in, losses out: the loss models, and fading matrices."""
