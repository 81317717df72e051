"""A market with one interest rate for lending and another for borrowing."""

from dataclasses import dataclass

from mqh_opt.markets.protocol import NonlinearMarket
from mqh_opt.support import checks
from mqh_solvers import InputError


@dataclass(frozen=True)
class TwoRates(NonlinearMarket):
    """A log-normal stock, and cash that costs more to borrow than it earns when lent.

    Args:
        spot, drift, volatility: As in `BlackScholes`, for one asset.
        lending_rate: The continuously compounded rate on a positive cash balance.
        borrowing_rate: The rate on a negative one, at least the lending rate.
    """

    lending_rate: float
    borrowing_rate: float

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.fields(self, lending_rate=checks.number, borrowing_rate=checks.number)
        if self.borrowing_rate < self.lending_rate:
            raise InputError(
                f"borrowing_rate {self.borrowing_rate:g} is below lending_rate "
                f"{self.lending_rate:g}, which is an arbitrage. Give the lending rate first."
            )
