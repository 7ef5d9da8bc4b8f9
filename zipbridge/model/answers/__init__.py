"""The study's questions, put to one fit or to many: means, comparisons and joint tests."""
