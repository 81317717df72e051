"""The methods that `solve` accepts, each a frozen object that holds its options."""
