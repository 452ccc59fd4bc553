"""A curve's earlier epochs, gone through from the newest for as far as the rule needs them."""

from functools import cached_property

from broker_filter.core.context import Context
from broker_filter.core.lightcurve import LightCurve
from broker_filter.core.verdict import EpochScore, EpochScores, Label
from broker_filter.methods import epoch_lengths
from broker_filter.methods.default.decision import MAX_AGE_EPOCHS, Rule, Undecided
from broker_filter.methods.default.odds import in_context, position_shift, with_past

MAX_EPOCHS_BACK = MAX_AGE_EPOCHS + 1


class Past:
    """Until `decide` succeeds, score what is `unscored` and let it `take` that."""

    def __init__(
        self, curve: LightCurve, newest: EpochScore, context: Context | None, known: EpochScores
    ) -> None:
        self._curve, self._context, self._known = curve, context, known
        self._position_shift = position_shift(context)
        self.shift = with_past(self._position_shift, context, curve)
        self.alert: Label | None = None
        self.consulted = {len(curve): newest}
        self._newest_first = [in_context(newest, self.shift)]

    def decide(self, rule: Rule) -> bool:
        """Set `alert`, unless that needs more epochs."""
        alert = rule.active_alert(self._newest_first, complete=False)
        if isinstance(alert, Undecided) and not self._next_lengths():
            alert = rule.active_alert(self._newest_first)
        if isinstance(alert, Undecided):
            return False
        self.alert = alert
        return True

    def unscored(self) -> list[LightCurve]:
        """The curve up to each of the next few epochs whose score is not known."""
        return [self._curve[:length] for length in self._next_lengths() if length not in self._known]

    def take(self, scores: EpochScores) -> None:
        for length in self._next_lengths():
            score = self.consulted[length] = scores.get(length) or self._known[length]
            shift = with_past(self._position_shift, self._context, self._curve[:length])
            self._newest_first.append(in_context(score, shift))

    def _next_lengths(self) -> list[int]:
        """More at a time the further back they lie, so that few rounds are needed and little is wasted."""
        count = len(self._newest_first)
        return self._lengths[count - 1 :][: 1 + count // 4]

    @cached_property
    def _lengths(self) -> list[int]:
        """The number of points up to each earlier epoch, newest first."""
        lengths = epoch_lengths(self._curve._epochs)
        return list(lengths[lengths < len(self._curve)][::-1][:MAX_EPOCHS_BACK].tolist())
