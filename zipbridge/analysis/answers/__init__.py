"""The kinds of answer, one a file: each has its numbers, its sentences, a table to show and a chart to draw."""
