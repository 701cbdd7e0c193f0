"""The calls of `fit` that are worth trying on a model, from the common to the rare."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

from gmmformula.covariance import HAC, Cluster, Covariance, DriscollKraay
from gmmformula.covariance.kernels import KERNELS
from gmmformula.design.sample import Source
from gmmformula.estimation import SEARCHES
from gmmformula.models.options import METHODS, PRESETS
from gmmformula.results.problem import Problem

_ORDER = ("method", "like", "cov_type", "wmatrix", "winitial", "cov_form", "center", "small")
# Those that packages offer, and that need no further number from the user.
_METHODS = ("2sls", "onestep", "iterated", "3sls", "sur", "liml", "fuller", "cue", "el", "et")
_BARTLETT_LAGS, _OTHER_LAGS, _MOST_LAGS = 12, 6, 24
_SHIFTS = re.compile(r"\b(lag|lead|diff)\(")

SLOW = ("iterated", *SEARCHES)


@dataclass(frozen=True)
class Call:
    """The options of one `fit`, without those that are left at their defaults."""

    options: frozenset[tuple[str, Any]] = frozenset()

    def but(self, **changes: Any) -> Call:
        """Set some options; None leaves one out."""
        options = dict(self.options) | changes
        return Call(frozenset(pair for pair in options.items() if pair[1] is not None))

    def get(self, name: str) -> Any:
        return dict(self.options).get(name)

    @property
    def length(self) -> tuple[int, bool, int, str]:
        """A key that puts short calls first, and plain options before a package's name."""
        return len(self.options), self.get("like") is not None, len(str(self)), str(self)

    def __str__(self) -> str:
        given = [(name, self.get(name)) for name in _ORDER if self.get(name) is not None]
        text = ", ".join(f"{name}=" * (name != "method") + repr(value) for name, value in given)
        if '"' not in text:  # then no name holds a quotation mark
            text = text.replace("'", '"')
        return f"fit({text})"


class Conventions:
    """The values that each option can sensibly take for one model.

    Some combinations are meaningless. They are left for `fit` to refuse.
    """

    def __init__(
        self, problem: Problem, source: Source, cov_types: Sequence[str | Covariance]
    ) -> None:
        family, moments = problem.family, problem.moments
        self.panel = panel = family == "dynamic_panel"
        # With a panel's many instruments the searches are slow, and its packages offer none.
        left_out = SEARCHES if panel else ()
        self.methods = [None, *(m for m in _METHODS if m in METHODS[family] and m not in left_out)]
        self.first_weights = [None, *["block-diagonal"] * panel, "identity"]
        if family == "moment_model":
            self.first_weights = [None]
        self.presets = [name for name, preset in PRESETS.items() if family in preset.families]

        entity, time = source.entity, source.time
        clusters = [] if panel or entity is None else [Cluster(entity)]
        if clusters and entity and time:
            clusters.append(Cluster(entity, time))
        self.cov_types = list(dict.fromkeys([None, "unadjusted", *cov_types, *clusters]))

        words = [*moments.names, *moments.parameters]
        words += [f"{one.outcome} {one.text}" for one in problem.equations]
        self.ordered = time is not None or bool(_SHIFTS.search(" ".join(words)))
        self.serial: list[type[HAC]] = []
        if self.ordered and not panel:
            self.serial = [HAC, *[DriscollKraay] * bool(entity and time)]
        self.most_lags = min(_MOST_LAGS, moments.rows.calendar.periods - 1)

    def in_steps(self) -> Iterator[Call]:
        """Combine the methods that need no search with every S but HAC, and add the presets."""
        stepped = [method for method in self.methods if method not in SEARCHES]
        for method, cov_type, center in product(stepped, self.cov_types, (None, True)):
            call = Call().but(method=method, cov_type=cov_type, center=center)
            yield call
            if method in (None, "onestep"):  # the other methods forget their first step
                yield from (call.but(winitial=weight) for weight in self.first_weights)
            if method in (None, "iterated") and cov_type is not None:
                yield call.but(wmatrix="robust")
            if method in ("sur", "3sls") and cov_type is None:
                yield call.but(cov_type="robust")
        yield from (Call().but(like=preset) for preset in self.presets)
        if "r-gmm" in self.presets:  # its S is in no other call of this round
            yield Call().but(like="r-gmm", method="iterated")

    def searching(self) -> Iterator[Call]:
        """Try the methods that search, which take longer."""
        searches = [method for method in self.methods if method in SEARCHES]
        for method, cov_type, center in product(searches, self.cov_types, (None, True)):
            yield Call().but(method=method, cov_type=cov_type, center=center)

    def autocorrelated(self, kernels: Sequence[str], *, slow: bool = False) -> Iterator[Call]:
        """Run through the usual lags of some kernels, with the quick methods or the slow."""
        one_step = "2sls" if "2sls" in self.methods else "onestep"
        quick = [Call(), Call().but(center=True), Call().but(method=one_step)]
        calls = [Call().but(method=method) for method in ("iterated", "cue")] if slow else quick
        for kernel in kernels:
            usual = _BARTLETT_LAGS if kernel == "bartlett" else _OTHER_LAGS
            for cov_type in self._estimators(kernel, min(usual, self.most_lags)):
                plain = type(cov_type) is HAC and not (slow and cov_type.prewhite)
                if plain or (kernel == "bartlett" and not slow):
                    yield from (call.but(cov_type=cov_type) for call in calls)

    def neighbours(self, call: Call) -> Iterator[Call]:
        """Change one option of a call."""
        yield from (call.but(method=m) for m in self.methods if m not in SEARCHES)
        if call.get("method") in SEARCHES:  # too slow to vary further
            return
        yield from (call.but(winitial=weight) for weight in self.first_weights)
        yield call.but(center=None if call.get("center") else True)
        if isinstance(hac := call.get("cov_type"), HAC):
            slow = call.get("method") == "iterated"
            others = [] if slow else [*self._estimators(hac.kernel, self.most_lags)]
            if hac.lags is not None:
                others += [type(hac)(hac.lags, kernel=kernel) for kernel in KERNELS]
                others.append(type(hac)(hac.lags, kernel=hac.kernel, prewhite=not hac.prewhite))
            yield from (call.but(cov_type=other) for other in others if type(other) is type(hac))

    def cov_forms(self, call: Call) -> Iterator[Call]:
        """Change the form of a call's covariance, where that can change the standard errors."""
        method = call.get("method")
        forms = ["sandwich"] * bool(self.panel or call.get("like") or method in ("sur", "3sls"))
        if method in (None, "sur", "3sls"):  # once the weight has settled, these are the sandwich
            forms += ["efficient", "updated"]
        if method in (None, "iterated") and not isinstance(call.get("cov_type"), HAC):
            forms.append("windmeijer")
        return (call.but(cov_form=form) for form in forms)

    def _estimators(self, kernel: str, most_lags: int) -> Iterator[HAC]:
        rules = [None, *["andrews"] * (KERNELS[kernel].pilot_rate is not None)]
        for kind in self.serial:
            yield from (kind(lags, kernel=kernel) for lags in range(1, most_lags + 1))
            for rule, prewhite in product(rules, (False, True)):
                yield kind(bandwidth=rule, kernel=kernel, prewhite=prewhite)
