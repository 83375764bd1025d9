"""The inverse problem: the filter, rules for beta, estimation, free borders and refinement."""
