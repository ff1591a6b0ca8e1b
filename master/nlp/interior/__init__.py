"""The fast solver: a primal-dual interior-point method whose matrices keep one pattern."""
