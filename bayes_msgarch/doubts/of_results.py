"""The words for each doubt about a result. A code, once released, keeps its meaning."""

from ..errors import ConvergenceWarning
from .wording import Wording

_NOT_CONVERGED = (
    "The chains have not converged after {draws} draws each: the largest {@r_hat} is "
    "{max_r_hat:.3f} (at most {r_hat_limit} is needed) and the smallest effective sample size "
    "is {min_ess_bulk:.0f} (at least {ess_limit} is needed); {worst_parameter:parameter} is the "
    "worst. Estimates and VaR may change with the seed."
)
OF_RESULTS = {
    # Estimates.
    "not_converged": Wording(
        _NOT_CONVERGED,
        "{@sample_longer}, or try {@weak}, fewer regimes or a longer sample.",
        ConvergenceWarning,
    ),
    "external_not_converged": Wording(
        _NOT_CONVERGED,
        "Draw more, or try tighter priors, fewer regimes or a longer sample.",
        ConvergenceWarning,
    ),
    "few_weighted_draws": Wording(
        "There are only {count:.0f} effective draws, where {least} are needed. Estimates and VaR "
        "may change with the seed.",
        "Ask for more draws.",
        ConvergenceWarning,
    ),
    "poor_weights": Wording(
        "Importance sampling gave poor weights, with a Pareto k of {pareto_k:.2f} and "
        "{effective_draws:.0f} effective draws, so NUTS made these draws.",
        "Nothing need be done: they are sound, and only took longer.",
        UserWarning,
    ),
    "several_modes": Wording(
        "Under this prior the regimes can give the posterior several modes, of which importance "
        "sampling may miss one. So NUTS made these draws.",
        "Nothing need be done: they are sound, and only took longer.",
        UserWarning,
    ),
    "unlike_the_prior": Wording(
        "In {label:parameter}, this series is unlike nearly all that the prior was learned from. "
        "The prior's tails let the data win, but only once there are enough of them.",
        "Compare with {@weak}.",
    ),
    "prior_saw_the_test": Wording(
        "The prior was learned from days up to {last}, and the backtest starts on {first}. What "
        "those days taught it may flatter the result.",
        "Test later days, or use {@weak}.",
    ),
    "no_clear_maximum": Wording(
        "The search has not converged to a clear maximum, so some parameters may not be "
        "identified, and standard errors may be missing.",
        "Try more {@starts}, or a smaller model.",
        ConvergenceWarning,
    ),
    "filter_lost": Wording(
        "The filter has lost track of the returns: its volatility is far from the size of the "
        "recent ones, so VaR and ES mean nothing. EGARCH and component GARCH can do that on a "
        "short sample.",
        "Use a longer one, {@weak}, or {@gjr}.",
        ConvergenceWarning,
    ),
    "regime_shrunk": Wording(
        "{regime:opening_regime} has under a hundredth of the returns' variance. It may have "
        "shrunk onto returns that are exactly zero, or onto a very quiet stretch.",
        "Check the data, and your priors.",
    ),
    "floor_on_zeros": Wording(
        "{regime:opening_regime} sits on the variance floor, {floor:g} of the sample variance: it "
        "has shrunk onto the {count} returns that are exactly zero ({share:.1%} of all).",
        "If they are filled holidays, drop them. If prices are stale, that regime stands for days "
        "without a move: add one more regime, or use weekly returns.",
    ),
    "floor": Wording(
        "{regime:opening_regime} sits on the variance floor, {floor:g} of the sample variance. A "
        "few huge returns or a very quiet stretch can cause this.",
        "Check the data for errors, or fit the stretches apart.",
    ),
    "at_limit": Wording(
        "The data press {label:parameter} against its {side} limit of {limit:.4g}, so the "
        "forecast depends on that limit.",
        "Check the data, or {@move_limit}.",
    ),
    "at_fixed_limit": Wording(
        "The data press {label:parameter} against {limit:.4g}, the lowest value that the package "
        "can compute.",
        "Check the data, or use {@student}.",
    ),
    "calming_regressor": Wording(
        "The regressor {name} goes with a lower variance, but {label:parameter} cannot be "
        "negative in this equation, and is held at 0. That does not mean that it has no effect.",
        "Use {@egarch}, or give a measure that rises when this one falls, such as 1 less a dummy.",
    ),
    "reversed_asymmetry": Wording(
        "The data press {label:parameter} against its lower limit of 0: rises move the volatility "
        "more than falls do, as for a currency quoted the other way round.",
        "{@lift_gamma}.",
    ),
    "other_returns": Wording(
        "These returns are not among the observed data that came with the draws, so the draws may "
        "not be their posterior.",
        "Check the series and its units.",
    ),
    "regimes_unordered": Wording(
        "In {count} of the {draws} draws the regimes do not run from calm to turbulent. This "
        "model's regimes cannot swap, so they keep their labels.",
        "Check that what is given by regime runs from calm to turbulent.",
    ),
    "episodes_mean_little": Wording(
        "These spells mean little, since the regimes are {verdict}", "{@seek_states}"
    ),
    "scenario_without_states": Wording(
        "{regime:opening_regime} stands in for a {market} market, but the regimes are {verdict}",
        "{@seek_states}",
    ),
    # The evidence.
    "evidence_chains_disagree": Wording(
        "The log evidence is unreliable: the chains disagree, with an R-hat of {r_hat:.2f}.",
        "Fit again with more draws.",
        ConvergenceWarning,
    ),
    "evidence_few_draws": Wording(
        "The log evidence is unreliable: it rests on {draws} distinct draws for {parameters} "
        "parameters.",
        "Fit again with more draws.",
        ConvergenceWarning,
    ),
    "evidence_noisy": Wording(
        "The log evidence is unreliable: its Monte Carlo error is {mcse:.2f}, above {limit}.",
        "Fit again with more draws.",
        ConvergenceWarning,
    ),
    "evidence_prior_noisy": Wording(
        "The log evidence is unreliable: its Monte Carlo error is {mcse:.2f}, above {limit}. Most "
        "of that is from the prior.",
        "Check that it runs from calm to turbulent.",
        ConvergenceWarning,
    ),
    "diffuse_prior": Wording(
        "The prior is diffuse for {parameters:each %s in %s}. The Bayes factors then mostly "
        "measure its width, and say little of the data.",
        "Compare under {@weak} or {@persistent}.",
    ),
    # Forecasts and simulations.
    "unvisited_regime": Wording(
        "The {@figure} is {value:.3g}, but it hangs on a regime that the data have hardly "
        "visited, for under {visits} days: without that regime it is {without:.3g}. The prior and "
        "its limits decide how wild such a regime is.",
        "Compare with {@one_regime} or {@weak}, or use a longer sample.",
    ),
    "wild_draws": Wording(
        "The {@figure} is {value:.3g}, but it hangs on a few wild draws: under 19 draws in 20 it "
        "is within {without:.3g}. The data do not rule those out, so the prior and its limits "
        "decide.",
        "Compare with {@one_regime} or {@weak}, or use a longer sample.",
    ),
    "regime_on_few_days": Wording(
        "The forecast rests on the move at {days:each %s}, which makes VaR {factor:.1f} times as "
        "large as an ordinary bad day would. That VaR is about {beside_one_regime:.1f} times that "
        "of a single regime. Few days are like it, so the data say little of the regime that it "
        "points to.",
        "Compare with {@one_regime} until more days have come.",
    ),
    "record_day": Wording(
        "The forecast rests on the move at {days:each %s}, which lies beyond nearly all others in "
        "the sample, and makes VaR {factor:.1f} times as large as the third largest would. The "
        "model has to extrapolate its response.",
        "Check those prices. If they are right, treat the forecast as rough.",
    ),
    "known_event_ignored": Wording(
        "The exogenous data mark {name} at {days:each %s}, within the horizon. Rows after the "
        "sample are not used, so the forecast does not know of it.",
        "If it was known beforehand, make it {@scheduled}, or give those rows as {@future}.",
    ),
    "no_mean_variance": Wording(
        "Under EGARCH with Student or stable innovations, the variance has no finite mean after "
        "the first day. So {what} can only describe the paths that were simulated, and may jump "
        "with the seed. VaR is sound.",
        "GED innovations avoid this.",
    ),
    "overflow": Wording(
        "{count} of the {total} {what} grow past the largest number there is, and are NaN from "
        "there on: their process is not stationary. No check counts them.",
        "Use fewer days, or parameters or priors with less response to news.",
    ),
    "draws_overflow": Wording(
        "Some series grow past the largest number there is, and are NaN from there on.",
        "Use fewer days, or priors with less response to news.",
    ),
    "inadmissible_draws": Wording(
        "The model has no series where {failure}, so those draws are NaN.",
        "Give the parameters priors that keep them admissible.",
    ),
    "improper_series": Wording(
        "A series that is sampled, and not observed, has a proper density only from a given start.",
        'Give it a start_variance and init="sample".',
        UserWarning,
    ),
    "arithmetic": Wording(
        "NumPy met {fault} in its work on this.",
        "Check the data, and the figures.",
        RuntimeWarning,
    ),
    # Backtests and reports.
    "refits_not_converged": Wording(
        "{count} of the {fits} fits of {name} have not converged, first the one for {first}. Its "
        "forecasts may change with the seed{@marks}.",
        "{@sample_longer} (try more {@starts}, for maximum likelihood), or try a smaller model.",
        ConvergenceWarning,
    ),
    "filter_lost_in_backtest": Wording(
        "The filter of {name} lost track of the returns on {days} days, first {first}{@marks}.",
        "Use a longer window, {@weak}, or {@gjr}.",
        ConvergenceWarning,
    ),
    "basel_not_daily": Wording(
        "Basel's rules are for daily returns, and each of these covers a {period}. The zones only "
        "judge the count of violations, and there is no multiplier or capital charge.",
        "Use daily returns for those.",
    ),
    "tests_undefined": Wording(
        "{notes}", "Some tests need more days, or more violations.", UserWarning
    ),
    "backtest_not_converged": Wording(
        "Not every fit in the backtest has converged, so its counts may change with the seed.",
        "{@sample_longer}.",
        ConvergenceWarning,
    ),
    "prior_unknown": Wording(
        "The forecast is from draws that were made elsewhere. The backtest fits the same model "
        "under the priors that are named at the end, which may differ from theirs.",
        "Compare the two priors.",
    ),
    "challenger_failed": Wording(
        "{name} could not be fitted, so the report lacks them: {reason}",
        "The forecast does not depend on them.",
    ),
    "challenger_not_converged": Wording(
        "The fit of {name} has not converged. It gives {role}.",
        "{@sample_longer}.",
        ConvergenceWarning,
    ),
    "prior_sensitive": Wording("{finding}.", "Compare with another prior, or use a longer sample."),
    # Studies, and the machine.
    "job_failed": Wording("Left out {job}: {reason}", "The other results stand."),
    "damaged_cache": Wording("{path} is damaged, so it is fitted again.", "Nothing need be done."),
    "no_workers": Wording(
        "The cluster at {address} {state}, so the work waits until one joins.",
        "Start one with: dask worker {address}",
        RuntimeWarning,
    ),
    "no_cache_folder": Wording(
        "Neither the home folder nor a temporary one can be written ({reason}), and PyMC needs "
        "one for its caches.",
        "Set TMPDIR to a folder that can be written.",
        RuntimeWarning,
    ),
}
