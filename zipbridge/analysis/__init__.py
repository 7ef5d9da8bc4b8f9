"""From a panel, a design and a question to the answer, its warnings and its sentences."""
