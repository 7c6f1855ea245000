"""The words for each doubt about the data. A code, once released, keeps its meaning."""

from .wording import Wording

OF_DATA = {
    # The returns.
    "missing_code": Wording(
        "The returns hold what looks like a vendor's code for a missing value: {returns:each %.4g "
        "at %s}.",
        "Drop such rows. If it is an error, so are VaR and ES.",
    ),
    "decimal_point": Wording(
        "The returns hold what looks like a misplaced decimal point, or a change of unit: "
        "{returns:each %.4g at %s}. The price moves by a power of ten.",
        "Check that price. If it is an error, so are VaR and ES.",
    ),
    "spike": Wording(
        "The returns hold what looks like one wrong price, or a code for a missing one: "
        "{returns:each %.4g at %s}. The next return undoes it.",
        "Check that price. If it is an error, so are VaR and ES.",
    ),
    "split": Wording(
        "The returns hold what looks like an unadjusted split: {returns:each %.4g at %s}. The "
        "price moves by a simple ratio.",
        "Use the adjusted close, or drop that return. If it is an error, so are VaR and ES.",
    ),
    "implausible_return": Wording(
        "The returns hold what looks like an unadjusted split, a misplaced decimal point or a "
        "missing code: {returns:each %.4g at %s}. Markets hardly ever move so far in one step.",
        "Check that price. If it is an error, so are VaR and ES.",
    ),
    "many_zeros": Wording(
        "{count} of the returns ({share:.0%}) are exactly zero, from {first} to {last}, so the "
        "prices look stale, or holidays were filled in. That distorts the tails and VaR.",
        "Drop the days without trading, or use weekly returns.",
    ),
    "stale_stretch": Wording(
        "Most returns from {first} to {last} are exactly zero, so the prices look stale there.",
        "Drop the days without trading, or start later.",
    ),
    "frozen_prices": Wording(
        "The returns are zero, or all the same, from {spans:each %s to %s}. Trading may have been "
        "suspended, or the prices are stale. The model takes that for calm, and understates the "
        "risk after it.",
        "Drop those days.",
    ),
    "gap": Wording(
        "There are no returns between {gaps:each %s and %s}. If trading was suspended or rows are "
        "missing, the return after the gap covers all of it, but counts as one step.",
        "Add any rows that are missing.",
    ),
    "second_return": Wording(
        "These days have a second return: {days:each %s}. A live quote that repeats a session "
        "counts as one more day.",
        "Keep one price for each day.",
    ),
    "short_sample": Wording(
        "There are only {count} returns, where {usual} or more are usual. So few say little about "
        "rare losses.",
        "Use a longer history if there is one.",
    ),
    # Highs, lows and regressors.
    "mended_bars": Wording(
        "{share:.0%} of the bars have no sound high and low, the last at {last}. Their ranges "
        "rest on the closes, and are not like the others.",
        "Use a stretch with true bars, and check that high, low and close are adjusted alike.",
    ),
    "wild_bar": Wording(
        "The high or the low lies far beyond both closes at {days:each %s}. It is kept.",
        "If it is a slip in the data, correct or empty it.",
    ),
    "foretells": Wording(
        "The regressor {name} follows the next day's return more closely than its own day's: the "
        "rank correlations are {following:.2f} and {own:.2f}. If a row was not yet known at its "
        "date's close, the model sees the future, and a backtest flatters it.",
        "Date each row by the first close at which it was known. If highs and lows come after "
        "their close, as Yahoo's do for currencies, use the closes alone.",
    ),
    "regressor_gaps": Wording(
        "The regressor {name} lacks {count:,} of the {days:,} days, the last at {last}. On each, "
        "the latest earlier value stands in.",
        "Give those values if you have them.",
    ),
    "regressor_off_centre": Wording(
        "The regressor {name} stays far from 0, so the intercept's limits and prior hold "
        "{coefficient:parameter} back.",
        "Subtract a typical value from it, such as {mean:.3g}.",
    ),
    "regressor_outgrows": Wording(
        "The regressor {name} grows like the {power}, which is faster than its equation allows. "
        "Where it is simulated, the variance feeds on itself, and risk beyond one day can be far "
        "too high.",
        "Give its square root to tgarch or aparch, and its logarithm to egarch.",
    ),
    "realised_variance_unit": Wording(
        "The realised variances average {realised:.3g}, and the squared returns {squared:.3g}.",
        "Check that they have the same units.",
    ),
    # Scheduled events.
    "event_time_unknown": Wording(
        "The time of the event is not known on {days:each %s}. It may come before the open or "
        "after the close, so it covers both of the days that it could move.",
        "Give the time if you know it.",
    ),
    "no_events": Wording(
        "The calendar has no {kind} for {name}, so every day counts as a day without.",
        "Check the names and the kinds in the calendar.",
    ),
    "events_missing": Wording(
        "The calendar has no {what} between {spans:each %s and %s}. Any that took place count as "
        "ordinary days, which makes the tails too fat.",
        "Add those dates, or start the sample later.",
    ),
    "events_run_out": Wording(
        "The calendar's {what} end on {last}, and the next may be due. The forecast takes it that "
        "none is.",
        "Give a newer calendar as {@events}.",
    ),
    "events_misdated": Wording(
        "For {count} of {total} {kind}, the larger move came on the day {side} the one that the "
        "calendar gives.",
        "Check their dates, and whether they come before the open or after the close.",
    ),
    "events_changed": Wording(
        "The newer calendar changes the events on {days:each %s}, within the sample.",
        "An update takes that in with a refit. A forecast uses only the dates to come.",
    ),
    "event_after_holiday": Wording(
        "The forecast leaves out {event}. But {day} may be a holiday, and the event then lies "
        "within the horizon.",
        "Name the exchange as {@calendar}.",
    ),
    "events_ignored": Wording(
        "The horizon holds {events:each %s}, which this model does not allow for.",
        "Give the model that kind as {@scheduled}.",
    ),
    "events_unused": Wording(
        "This fit was made without events, so it cannot take them in an update.",
        "Fit it again, with {@events}.",
    ),
    # The automatic forecaster.
    "column_left_out": Wording(
        "The exogenous data's {names:each %s} follow the next day's return more closely than their "
        "own day's, so they may hold the future. They were left out.",
        "Date each row by the first close at which it was known.",
    ),
    "ranges_left_out": Wording(
        "The highs and lows could not be used. {reason}", "The closes were used alone."
    ),
    "column_unused": Wording(
        "The automatic forecaster has no use for the exogenous data's {names:each %s}.",
        "Leave them out, or choose a model with such regressors.",
    ),
    "no_learned_prior": Wording(
        "The learned priors are for daily returns, and each of these covers a {period}, so the "
        "weak prior was used.",
        "A prior that is learned from such series would forecast better.",
    ),
    # Updates.
    "update_gap": Wording(
        "The fit ends at {last} and the new returns begin at {first}. Any returns in between are "
        "missing from the update.",
        "Give the returns from {last} on.",
    ),
    "missing_days": Wording(
        "Trading days are missing between {gaps:each %s and %s}. The return after such a gap "
        "covers all of it, but counts as one step.",
        "Get the missing prices. If the market was shut, give it a calendar.",
    ),
    "dropped_days": Wording(
        "The new returns lack {days:each %s}, which the fit has. It keeps those days, and their "
        "move was taken out of the return at {next}, as is right for returns that were made from "
        "prices.",
        "If the vendor was right to drop them, {@refit} takes its history as it stands.",
    ),
    "corrected": Wording(
        "The new returns correct those that the fit had, or add days to them, at {days:each %s}. "
        "The correction was taken in.",
        "Treat the forecasts that were made since then as outdated.",
    ),
    "history_converted": Wording(
        "The fit held simple returns, and the new ones are their logarithms. Its history was "
        "converted.",
        "Expect slightly other figures than before.",
    ),
    "calendar_ended": Wording(
        "The calendar {name} knows no holidays after {last}, so a later date of the forecast may "
        "be one. The figures are not affected.",
        "Upgrade the package exchange_calendars.",
    ),
    "live_quote": Wording(
        "The return at {time} is a second one for that day, as from a live quote, and was left "
        "out.",
        "Update again once the day's close is known.",
    ),
    "huge_new_return": Wording(
        "The return at {day} is {size:.0f} standard deviations, and was taken for a crash.",
        "Check that it is a return, in the fit's units. Adding some earlier returns would prove "
        "that.",
    ),
    "regressor_unit": Wording(
        "The new values of {name} are of size {new:.3g}, and the fit's of size {known:.3g}. They "
        "were used as they are.",
        "Check that the unit is the same.",
    ),
    "extreme_return": Wording(
        "The return at {day} is {value:.4g}, which is {size:.0f} times a usual move.",
        "Check that price.",
    ),
    "unconfirmed": Wording(
        "The new data were not taken in, and the fit is left as it was.",
        "Mend them or, if they are right, run this again with {@confirm}.",
    ),
    "stale": Wording(
        "Its returns end on {last}, and the run is for {closing}.",
        "Check its prices. If its market was shut, give it a calendar.",
    ),
    "misdated": Wording(
        "Its returns end on {last}, and the run is for {closing}.", "Check the dates of its prices."
    ),
    "unmoved": Wording(
        "Its price has not moved in the last {count} returns.", "Check that it is still quoted."
    ),
    "update_failed": Wording("{reason}", "Its file is left as it was."),
    # Books.
    "price_differs": Wording(
        "The holdings give {name} a price of {stated:,.6g}, and its own prices say {known:,.6g}.",
        "Check that both are of one security, in one currency.",
    ),
    "value_currency": Wording(
        "Nothing in the holdings says which currency the foreign positions' values are in. They "
        "are taken to be in {currency}.",
        'Call that column "value {currency}", or "local value".',
    ),
    "counted_twice": Wording(
        "Line {line} of the holdings is the sum of the other lines of {name}. All were added up.",
        "If those are its lots, remove them.",
    ),
    "priced_seldom": Wording(
        "The prices of {names:each %s} come once a {own}, and the book's once a {usual}. Their "
        "moves come in lumps, so the book's risk and its split are not sound.",
        "Give prices for every {usual}, or hold a proxy instead.",
    ),
    "replay_estimated": Wording(
        "On {first} there was no price yet for {names:each %s}. Their moves are those that the "
        "covariance expects.",
        "Add earlier prices if there are any.",
    ),
    "profits_without_forecast": Wording(
        "The last {count:,} profit{count:plural} came after the last VaR, and cannot be tested.",
        "Add the figures for those days.",
    ),
    "no_challenger": Wording(
        "A challenger needs {needed} profits, so the figures are tested alone.",
        "Give the profits of earlier days too.",
    ),
    "other_level": Wording(
        "The VaR was broken on {count:,} of {days:,} days, which suits the level {likely:g} and "
        "not the level {level:g} that it was tested at.",
        "Check which level it is for.",
    ),
    "no_last_price": Wording(
        "{name} has no price after {last}. Unless its market was closed, the forecast lacks its "
        "latest moves.",
        "Bring its prices up to date.",
    ),
    "long_closure": Wording(
        "{name} has no price for {days} days up to {last}. It counts as unchanged there, and the "
        "next day takes the whole move.",
        "Add any prices that are missing.",
    ),
    "proxy": Wording(
        "Up to {last}, {name} takes the returns of {proxy}, times {ratio:.2f} to match its "
        "volatility. Since then their correlation has been {correlation:.2f}, so the history "
        "understates how far they can move apart.",
        "Choose the proxy that is most like it.",
    ),
    "book_ends_early": Wording(
        "The book ends on {last}. Some prices run on to {latest}, but those of more than half of "
        "its positions do not.",
        "Bring them up to date.",
    ),
    "short_history": Wording(
        "The history of {names:each %s} starts on {first}, so the book's does too, and leaves out "
        "{days:,} earlier day{days:plural}.",
        "Name a proxy for the earlier days, or remove the position.",
    ),
}
