"""The linear program and its dual, each built and solved in cvxpy."""
