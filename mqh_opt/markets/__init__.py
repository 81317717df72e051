"""What can be traded: the protocol, and a module per market."""

from mqh_opt.markets.black_scholes import BlackScholes as BlackScholes
from mqh_opt.markets.diffusion import Diffusion as Diffusion
from mqh_opt.markets.heston import Heston as Heston
from mqh_opt.markets.protocol import Market as Market, NonlinearMarket as NonlinearMarket
