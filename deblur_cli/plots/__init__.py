"""Pictures of a result: the plot and the review page."""
