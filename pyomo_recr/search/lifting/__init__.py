"""Relaxes what is not convex: each product or kink gets a variable, held above an envelope that follows the node."""
