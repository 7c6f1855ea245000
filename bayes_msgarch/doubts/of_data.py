"""The words for each doubt about the data. A code, once released, keeps its meaning."""

from .wording import Wording


def _repair(done: str) -> Wording:
    return Wording(
        done, "Your file is unchanged. {@all_as_given} takes the data as they stand.", is_note=True
    )


OF_DATA = {
    # Repairs.
    "missing_code": _repair(
        "Left out a vendor's code for a missing value: {returns:each %.4g at %s}."
    ),
    "decimal_point": _repair(
        "Moved a misplaced decimal point in a price, which gave {returns:each %.4g at %s}."
    ),
    "spike": _repair(
        "Took out a wrong price that a later one undoes, which gave {returns:each %.4g at %s}."
    ),
    "split": _repair(
        "Adjusted for a split or a change of unit, which gave {returns:each %.4g at %s}."
    ),
    "filled_days": _repair(
        "Left out {count:,} row{count:plural} of weekends or holidays that were filled in, from "
        "{first} to {last}."
    ),
    "frozen_prices": _repair(
        "Left out {count:,} row{count:plural} in which the price was carried forward, from {first} "
        "to {last}."
    ),
    "second_return": _repair(
        "Left out a live quote's row, which repeats a period: {returns:each %.4g at %s}."
    ),
    # The returns.
    "extreme_return": Wording(
        "A return may be a real move, or else a wrong price or an unadjusted split: "
        "{returns:each %.4g at %s}. It is taken as real for now.",
        "Check that price. The next days may settle it, or else {@confirm}.",
    ),
    "doubtful_bar": Wording(
        "A high or a low lies far beyond both closes, and may be wrong, beside the return of "
        "{returns:each %.4g at %s}. It is taken as real for now.",
        "Correct or empty it. If it is real, {@confirm}.",
    ),
    "implausible_return": Wording(
        "An old return may be an unadjusted split: {returns:each %.4g at %s}. It is taken as real.",
        "If it is a split, use adjusted prices.",
        is_note=True,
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
    "gap": Wording(
        "There are no returns between {gaps:each %s and %s}. If trading was suspended or rows are "
        "missing, the return after the gap covers all of it, but counts as one step.",
        "Add any rows that are missing.",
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
    # Scheduled events.
    "event_time_unknown": Wording(
        "The time of the event is not known on {days:each %s}. The earlier events do not show "
        "whether it comes before the open or after the close, "
        "so it covers both of the days that it could move.",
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
        "The calendar's {what} end on {last}. The next falls within the horizon with a chance of "
        "about {chance:.0%}, and the forecast spreads it over its likely days.",
        "Give a newer calendar as {@events}.",
    ),
    "events_misdated": Wording(
        "The large moves have been coming on the day {side} the one that the calendar gives, so "
        "{count} of its {total} {kind} are taken to move that day.",
        "Check their dates, and whether they come before the open or after the close.",
        is_note=True,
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
    "stale": Wording(
        "Its returns end on {last}, and the run is for {closing}.",
        "Check its prices. If its market was shut, give it a calendar.",
    ),
    "misdated": Wording(
        "Its returns end on {last}, and the run is for {closing}.", "Check the dates of its prices."
    ),
    "unmoved": Wording(
        "Its price has not moved in the last {count} return{count:plural}.",
        "Check that it is still quoted.",
    ),
    "update_failed": Wording("{reason}", "Its file is left as it was."),
    # Books.
    "price_differs": Wording(
        "The holdings give {name} a price of {stated:,.6g}, and its own prices say {known:,.6g}.",
        "Check that both are of one security, in one currency.",
    ),
    "option_price": Wording(
        "The holdings give {name} a price of {stated:,.6g}, and at their volatility it is worth "
        "{known:,.6g}. The second is used.",
        "Check its terms, or leave its volatility blank so that it follows from the price.",
    ),
    "option_unmoved": Wording(
        "{name} has the same price on {last} as on {first}, though its underlying has moved. Its "
        "profit is the model's, and its volatility may be wrong.",
        "Bring its price up to date.",
    ),
    "expired": Wording(
        "{name} expired on {expiry}, and is taken to have been settled in cash.",
        "Bring the holdings up to date.",
    ),
    "old_holdings": Wording(
        "The holdings are of {held}, and the prices of {last}, so later trades are missing.",
        "Bring the holdings up to date.",
    ),
    "nav_differs": Wording(
        "The positions are worth {worth:,.0f} net and {gross:,.0f} gross, and the NAV is "
        "{nav:,.0f}.",
        "Check the units of both, and add any cash or loans that are missing.",
    ),
    "limit_unused": Wording(
        "No position has {group} as its {by}, so the limit in line {line} is not used.{hint}",
        "Check its spelling, if such positions are held.",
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
    "replay_estimated": Wording(
        "On {first} there was no price yet for {names:each %s}. Their moves are those that the "
        "joint law expects.",
        "Add earlier prices if there are any.",
    ),
    "profits_without_forecast": Wording(
        "The last {count:,} profit{count:plural} came after the last VaR, and cannot be tested.",
        "Add the figures for those days.",
    ),
    "days_unlisted": Wording(
        "The figures have no row for {count:,} trading day{count:plural} of {exchange}: "
        "{days:each %s}. They are not counted as blank.",
        "Add a row for each on which the firm was open, even if it is empty.",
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
    "tested_without": Wording(
        "The backtest leaves out {names:each %s} until there are {count} returns to forecast from.",
        "Test fewer days, if every one should be of the whole book.",
    ),
}
