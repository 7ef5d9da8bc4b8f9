"""From estimates and their covariance to intervals, tests and comparisons: the same for one fit and for many."""
