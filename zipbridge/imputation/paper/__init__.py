"""The algorithm of Martinez-Lobo, Melo and Cruz."""
