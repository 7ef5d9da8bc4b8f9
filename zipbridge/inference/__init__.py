"""From estimates and their covariance to intervals and tests, for one fit and for many."""
