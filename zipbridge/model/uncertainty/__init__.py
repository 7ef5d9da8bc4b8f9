"""A fit's errors: from the model, from the clusters' scores, or from leaving out each cluster."""
