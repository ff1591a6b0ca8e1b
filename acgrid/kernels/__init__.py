"""The power flow and its sensitivities, on compiled kernels."""
