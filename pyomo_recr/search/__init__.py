"""The complete search: branches on pairs and integers, and prunes."""
