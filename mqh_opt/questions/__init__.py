"""Questions that take several solves: budgets, price curves and savings."""
