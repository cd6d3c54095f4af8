"""Pure maths: backgrounds, Fisher's method, the e-detector and the price axis."""
