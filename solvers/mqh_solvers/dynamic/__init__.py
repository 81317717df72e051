"""Trading at dates, by backward induction on the market's state, the wealth and the shares held.

1. The market is a chain of steps between rows, each row a price and perhaps a variance (`chain`).
2. Each row gets wealths and holdings, packed round the levels' values and deltas (`grid`, `axes`).
3. For a penalty on missing each level, induction finds the least expected penalty (`induction`).
   That gives a lower bound on the capital, and a policy (`policy`).
4. The penalties are moved until the policy misses each level as often as is allowed (`penalties`).
"""
