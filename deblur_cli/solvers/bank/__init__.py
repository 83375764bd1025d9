"""The solvers for developed photographs: a bank of the paper's filters, weighed in every place."""
