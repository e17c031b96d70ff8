"""Priorities as shares of capacity: first between users, then between one user's jobs."""

from collections import defaultdict
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass


@dataclass(frozen=True)
class Claim:
    """A job's claim. `running` is the summed speed of its slots; `hungry` if it could use more."""

    job: Hashable
    user: Hashable
    priority: int
    running: float = 0.0
    hungry: bool = True


def jobs_at_once(slots: int) -> int:
    """How many of one user's jobs take turns; more would only delay them all."""
    return max(8, 2 * slots)


def _by_user(claims: Iterable[Claim]) -> dict[Hashable, list[Claim]]:
    users = defaultdict(list)
    for claim in claims:
        users[claim.user].append(claim)
    return users


def admitted(claims: Sequence[Claim], slots: int) -> list[Claim]:
    """Each user's first jobs, by priority and then in the order given."""
    ranked = _by_user(sorted(claims, key=lambda claim: -claim.priority))
    return [claim for own in ranked.values() for claim in own[: jobs_at_once(slots)]]


def _user_claims(claims: Iterable[Claim]) -> list[Claim]:
    """A user weighs as much as their most urgent job, however many they have."""
    return [
        Claim(
            user,
            user,
            max(claim.priority for claim in own),
            sum(claim.running for claim in own),
            any(claim.hungry for claim in own),
        )
        for user, own in _by_user(claims).items()
    ]


def entitlements(claims: Sequence[Claim]) -> dict[Hashable, float]:
    """Each job's part of the capacity, if all could use theirs."""
    weights = {claim.user: claim.priority for claim in _user_claims(claims)}
    shares: dict[Hashable, float] = {}
    for user, own in _by_user(claims).items():
        unit = weights[user] / sum(weights.values()) / sum(claim.priority for claim in own)
        shares |= {claim.job: unit * claim.priority for claim in own}
    return shares


class _Accounts:
    """Work received, divided by priority. Nobody can save up more than `horizon` of credit."""

    def __init__(self, horizon: float) -> None:
        self.horizon, self.clock = horizon, 0.0
        self.used: dict[Hashable, float] = {}

    def advance(self, claims: Sequence[Claim], seconds: float) -> None:
        used = {
            claim.job: self.used.get(claim.job, self.clock)
            + seconds * claim.running / claim.priority
            for claim in claims
        }
        waiting = [used[claim.job] for claim in claims if claim.hungry]
        self.clock = max(self.clock, min(waiting, default=max(used.values(), default=0.0)))
        self.used = {job: max(value, self.clock - self.horizon) for job, value in used.items()}

    def neediest(self, claims: Iterable[Claim]) -> Claim:
        def owed(claim: Claim) -> float:
            # What is running now will go on for a while: count that in advance.
            ahead = self.horizon * claim.running / claim.priority / 2
            return self.used.get(claim.job, self.clock) + ahead

        return min((claim for claim in claims if claim.hungry), key=owed)


class FairShares:
    """Call `advance` whenever the claims are about to change, and `choose` for each free slot."""

    def __init__(self, batch_seconds: float) -> None:
        self._horizon = batch_seconds
        self._users = _Accounts(batch_seconds)
        self._jobs: dict[Hashable, _Accounts] = {}

    def advance(self, claims: Sequence[Claim], seconds: float) -> None:
        """Charge for `seconds` during which the claims stood as given."""
        self._users.advance(_user_claims(claims), seconds)
        users = _by_user(claims)
        self._jobs = {user: self._accounts_of(user) for user in users}
        for user, own in users.items():
            self._jobs[user].advance(own, seconds)

    def choose(self, claims: Sequence[Claim]) -> Claim | None:
        if not any(claim.hungry for claim in claims):
            return None
        user = self._users.neediest(_user_claims(claims)).user
        return self._accounts_of(user).neediest(claim for claim in claims if claim.user == user)

    def _accounts_of(self, user: Hashable) -> _Accounts:
        return self._jobs.get(user) or _Accounts(self._horizon)
