"""The four methods of the ReCR paper, and what they share."""
