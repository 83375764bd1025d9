"""The blur: one module a family, and convolution as an operator."""
