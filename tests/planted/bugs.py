"""Plausible one-line bugs, each with the tests that must notice it. `scripts/plant` tries them."""

from typing import NamedTuple


class Bug(NamedTuple):
    """`right` stands once in `source`, a file of the package, and `wrong` takes its place.

    `tests` is a file in `tests`, and after `::` perhaps one function of it.
    """

    name: str
    source: str
    right: str
    wrong: str
    tests: str


CONTRACTS = [
    Bug(
        "a worst-of looks at the best asset",
        "_contracts/several_assets.py",
        "Extremum(self.initial, -1)",
        "Extremum(self.initial, 1)",
        "contracts/test_baskets.py::test_a_note_on_three_assets",
    ),
    Bug(
        "a quanto's drift has the wrong sign",
        "_markets/quanto.py",
        "self.correlation * self.fx_vol",
        "-self.correlation * self.fx_vol",
        "contracts/test_baskets.py::test_a_quanto_is_quantlib_s",
    ),
    Bug(
        "a variance swap forgets what has accrued",
        "_contracts/variance_swap.py",
        "self.accrued / self._years - self.strike**2",
        "0 * self.accrued - self.strike**2",
        "contracts/test_variance_swaps.py::test_one_under_way_counts_the_move_since_its_last_fixing",
    ),
    Bug(
        "options on different markets share a solve",
        "_runtime/groups.py",
        "if math.prod(shape) > 1:",
        "if math.prod(shape) > 100:",
        "methods/test_shared_solves.py::test_only_options_with_the_same_market_share_a_solve",
    ),
    Bug(
        "every expiry is read off the longest's values",
        "_methods/shared/every_strike.py",
        "_places=places",
        "_places=0 * places + len(expiries) - 1",
        "methods/test_shared_solves.py::test_every_strike_and_expiry_of_ikonen_and_toivanen_s_puts",
    ),
    Bug(
        "an interval between ex-dates takes the zero rate for its forward",
        "_methods/dividend_integral/rates.py",
        "(last - first) * start",
        "(last - first) * 0",
        "methods/test_dividend_integral.py::test_so_does_one_with_a_curve_and_a_yield_of_either_sign",
    ),
    Bug(
        "the issuer chooses what is best for the holder",
        "_description/choices.py",
        "maximum, -side)",
        "maximum, side)",
        "contracts/test_choices.py::test_the_holder_may_convert_before_the_issuer_calls",
    ),
    Bug(
        "the axes of a state are laid out in the wrong order",
        "_pde/meshers/state_grid.py",
        'indexing="ij"',
        'indexing="xy"',
        "contracts/test_several_states.py::test_a_fixing_beside_a_flag",
    ),
    Bug(
        "a called note repays no principal",
        "_contracts/autocallable.py",
        "(1 + state) + self.ends(spot, state, time)",
        "(1 + state)",
        "contracts/test_autocallables.py",
    ),
    Bug(
        "a note remembers only one missed coupon",
        "_contracts/autocallable.py",
        "(self.memory > 0), state + 1, 0.0",
        "(self.memory > 0), 1.0, 0.0",
        "contracts/test_autocallables.py",
    ),
    Bug(
        "a cliquet forgets the returns that have ended",
        "_contracts/cliquet.py",
        "else self.last_fixing, self.accrued)",
        "else self.last_fixing, 0 * self.accrued)",
        "contracts/test_resets.py::test_a_cliquet_is_a_strip_of_call_spreads",
    ),
    Bug(
        "a cliquet sums log returns",
        "_contracts/cliquet.py",
        "spot / jnp.where(fixing > 0, fixing, 1.0) - 1",
        "jnp.log(spot / jnp.where(fixing > 0, fixing, 1.0))",
        "contracts/test_resets.py::test_global_limits_match_the_law_of_the_sum",
    ),
    Bug(
        "a forward start on the grid is always struck at the money",
        "_contracts/forward_start.py",
        "spot - self.moneyness * fixing",
        "spot - fixing",
        "contracts/test_resets.py::test_forward_starts_match_quantlib",
    ),
    Bug(
        "a lookback forgets its extreme so far",
        "_description/paths.py",
        "self.farther(spot, self.so_far), self.so_far)",
        "spot, self.so_far)",
        "contracts/test_lookbacks.py::test_continuous_ones_match_quantlib",
    ),
    Bug(
        "a touch that pays at once pays 1",
        "_contracts/touch.py",
        "rebate=self.payout * early",
        "rebate=1.0 * early",
        "contracts/test_touches_and_windows.py",
    ),
    Bug(
        "a barrier has no rebate",
        "_contracts/barrier.py",
        '"rebate": self.rebate',
        '"rebate": 0 * self.rebate',
        "contracts/test_barriers.py::test_haug_tables",
    ),
    Bug(
        "a digital on the grid pays 1",
        "_description/payoffs.py",
        "self.payout * self._share_paid(spots)",
        "1.0 * self._share_paid(spots)",
        "contracts/test_other_payoffs.py",
    ),
    Bug(
        "an average gives a new fixing the weight of the old ones",
        "_contracts/asian.py",
        "old + share * (new - old)",
        "new + share * (old - new)",
        "contracts/test_asians.py::test_early_exercise",
    ),
    Bug(
        "a basket adds its strike",
        "_description/joint_payoffs.py",
        "self.second * second - self.cash",
        "self.second * second + self.cash",
        "contracts/test_two_assets.py::test_every_named_payoff_at_extreme_correlations",
    ),
]

MODELS = [
    Bug(
        "SABR's correlation has the wrong sign",
        "_models/sabr.py",
        "return self.correlation\n",
        "return -self.correlation\n",
        "models/test_sabr.py::test_it_matches_quantlib",
    ),
    Bug(
        "Heston's variance on the grid has the noise of a lognormal",
        "_models/heston.py",
        "return self.vol_of_vol * safe.sqrt(factor)",
        "return self.vol_of_vol * factor",
        "methods/test_heston_grid.py",
    ),
    Bug(
        "a stochastic local vol drops its correlation",
        "_models/stochastic_local_vol.py",
        "return self.heston.correlation",
        "return 0 * self.heston.correlation",
        "models/test_stochastic_local_vol.py",
    ),
    Bug(
        "a jump's mean growth leaves out its variance",
        "_description/jumps.py",
        "return self.mean + self.vol**2 / 2",
        "return self.mean",
        "models/test_jumps.py",
    ),
    Bug(
        "Bates's jumps all have one size",
        "_models/bates.py",
        "self.jump_mean, self.jump_vol)",
        "self.jump_mean, 0 * self.jump_vol)",
        "models/test_jumps.py::test_bates_matches_quantlib",
    ),
    Bug(
        "CEV's beta is the power of the variance",
        "_models/cev.py",
        "(spot / self.level) ** (self.beta - 1)",
        "(spot / self.level) ** ((self.beta - 1) / 2)",
        "models/test_models.py::test_cev_matches_its_closed_form",
    ),
    Bug(
        "a term structure sums vols and not variances",
        "_models/term_vol.py",
        "self.vols**2 * spent",
        "self.vols * spent",
        "models/test_models.py",
    ),
    Bug(
        "two assets' covariance takes one vol twice",
        "_description/process.py",
        "(first * second) for",
        "(first * first) for",
        "contracts/test_two_assets.py",
    ),
]

MARKETS = [
    Bug(
        "a forward rate is the difference of two zero rates",
        "_markets/curves.py",
        "zero_rate(self, start) * start) / (end - start)",
        "zero_rate(self, start) * end) / (end - start)",
        "inputs/test_as_typed.py::test_discounts_and_forwards",
    ),
    Bug(
        "a dividend that has gone ex is paid again",
        "_markets/market.py",
        "return (dates > 0) & (dates < time",
        "return (dates > -1) & (dates < time",
        "methods/test_vanilla_prices.py::test_dividends_that_change_nothing",
    ),
    Bug(
        "a proportional dividend is taken as a yield",
        "_markets/market.py",
        "xp.log1p(-shares)",
        "-shares",
        "methods/test_dividend_models.py",
    ),
    Bug(
        "cash dividends earn no interest",
        "_markets/market.py",
        "amounts / growth(market, dates) *",
        "amounts *",
        "inputs/test_as_typed.py::test_discounts_and_forwards",
    ),
]

RISK = [
    Bug(
        "theta leaves out the yield",
        "_verbs/greeks.py",
        "(rate - dividend_yield) * spot * delta",
        "rate * spot * delta",
        "verbs/test_greeks.py",
    ),
    Bug(
        "theta leaves out the jumps",
        "_verbs/greeks.py",
        "theta -= method._jump_gain(held, market, model)",
        "pass",
        "models/test_jumps.py::test_theta_counts_the_jumps",
    ),
    Bug(
        "a spot shock is in logs",
        "_verbs/scenarios.py",
        "methods, 1 + moves)",
        "methods, np.exp(moves))",
        "verbs/test_scenarios.py",
    ),
    Bug(
        "the risk to the market leaves out the refit",
        "_calibration/risk/verb.py",
        "[book.market, *(market for *_, market in pulled)]",
        "[book.market]",
        "calibration/test_quote_risk.py",
    ),
    Bug(
        "the risk to a price is given as the risk to its vol",
        "_calibration/risk/verb.py",
        "0.0, by_quote * vegas)",
        "0.0, by_quote)",
        "calibration/test_quote_risk.py::test_a_fit_to_prices_gives_the_risk_to_each_vol",
    ),
    Bug(
        "a history's drift is that of its log",
        "_calibration/estimate.py",
        "returns.mean() / dt + vol**2 / 2",
        "returns.mean() / dt",
        "calibration/test_estimate.py",
    ),
    Bug(
        "a doubtful price gets no second look",
        "_verbs/doubts.py",
        "if not first.is_doubtful.any():",
        "if not first.is_doubtful.all():",
        "verbs/test_accuracy_warning.py",
    ),
]

ASKING = [
    Bug(
        "a smile held by strike moves with the forward",
        "_calibration/asking/smile_table.py",
        "_in_frame(moneyness + moved,",
        "_in_frame(moneyness,",
        "calibration/test_held_smile.py::test_europeans_have_blacks_greeks",
    ),
    Bug(
        "days pass, and a smile keeps its whole life",
        "_calibration/asking/smile_table.py",
        "np.maximum(times - years, _TRACE * times)",
        "np.maximum(times, _TRACE * times)",
        "calibration/test_held_smile.py::test_a_ladder_is_blacks_as_days_pass",
    ),
    Bug(
        "a delta is N(d2)",
        "_calibration/asking/questions.py",
        "/ deviation - deviation / 2",
        "/ deviation + deviation / 2",
        "calibration/test_asking.py::test_vols_by_strike_and_by_delta",
    ),
    Bug(
        "a density is discounted",
        "_calibration/asking/questions.py",
        "(width**2 * market.discount(expiry))",
        "width**2",
        "calibration/test_asking.py::test_the_density_is_that_of_the_mixture",
    ),
]

READERS = [
    Bug(
        "a short position written with a minus is long",
        "_files/books/holdings.py",
        "[count, -abs(count)]",
        "[count, -count]",
        "smiles/test_holdings.py",
    ),
    Bug(
        "shares take their options' multiplier",
        "_files/books/holdings.py",
        "np.where(shares, 1.0, multiplier)",
        "multiplier",
        "smiles/test_holdings.py",
    ),
    Bug(
        "a percent sign is ignored",
        "_files/numbers.py",
        "np.where(signed, values / 100, values)",
        "values",
        "files/test_books.py",
    ),
    Bug(
        "a symbol's strike is in hundredths",
        "_files/chains/symbols.py",
        'int(parts["thousandths"]) / 1000',
        'int(parts["thousandths"]) / 100',
        "files/test_chains.py",
    ),
    Bug(
        "a chain's year has 365.25 days",
        "_files/chains/timing.py",
        "DAYS_PER_YEAR * 86_400",
        "365.25 * 86_400",
        "files/test_chains.py",
    ),
]

BUGS = [*CONTRACTS, *MODELS, *MARKETS, *RISK, *ASKING, *READERS]
