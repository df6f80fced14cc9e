"""What must be said wherever a figure is shown: that a classical rule played, or that the hints knew the future."""

from collections import Counter
from collections.abc import Iterable, Sequence

from lomar.results.folders import Result

HINTS = (
    "With dataset.hint_noise, hints are drawn from the optimum, so they know the future. The figures show how "
    "predictions of that quality would be used, and not what can be earned without them."
)


def rules_played(plays: Sequence[str | None]) -> str:
    """Such as 'prices plays in 1 of 3'. `plays` has each model's rule, or None where its own policy plays."""
    counts = Counter(rule for rule in plays if rule)
    return ", ".join(
        f"{rule} plays" + (f" in {count} of {len(plays)}" if count < len(plays) else "")
        for rule, count in sorted(counts.items())
    )


def noted(label: str, plays: Sequence[str | None]) -> str:
    """`label`, and after it any rules that played in place of the policy."""
    rules = rules_played(plays)
    return f"{label} ({rules})" if rules else label


def plays_of(results: Iterable[Result]) -> list[str | None]:
    return [result.metrics.get("plays") for result in results]


def rule_notices(results: Sequence[Result]) -> list[str]:
    if not (rules := sorted({rule for rule in plays_of(results) if rule})):
        return []
    return [
        f"A classical rule replaced the policy wherever {' or '.join(rules)} is said to play, and what it earns owes "
        "nothing to training. Train with allow_rule=false to keep the policy."
    ]


def hint_notices(results: Sequence[Result]) -> list[str]:
    return [HINTS] if any(result.config["dataset"].get("hint_noise") is not None for result in results) else []


def notices(results: Sequence[Result]) -> list[str]:
    return [*rule_notices(results), *hint_notices(results)]
