"""One likelihood split across threads by sections of sites, as in TREE-PUZZLE.

The searching thread posts each operation on a board, does its own section, and waits for the rest.
An operation lasts microseconds, far less than waking a thread, so the others spin while work flows.
"""

from phylo_engine.compiled.calls import call, observe, publish, sleep_microseconds, yield_processor
from phylo_engine.compiled.jit import inlined, kernel, subroutine
from phylo_engine.compiled.structs import Struct
from phylo_engine.likelihood.sites import SUMS_PER_CHUNK

# The board has a cache line for each thread. The first holds the operation's number, then the
# operation; each other begins with the number of the last operation that its thread finished.
BOARD_LINE = 8
DISMISSED = -1
_SPINS_BEFORE_YIELD = 2_000
_SPINS_BEFORE_SLEEP = 50_000


@inlined
def _run_section(team: Struct, member: int) -> None:
    board, chunks, size = team.board, team.chunks, team.size
    first, last = chunks * member // size, chunks * (member + 1) // size
    call(board[1], (team.core, board[2], board[3], board[4], board[5], board[6], first, last))


@inlined
def _wait(spins: int) -> int:
    if spins > _SPINS_BEFORE_SLEEP:
        # A likelihood that an idle worker has kept must not keep waking the machine.
        sleep_microseconds(min(10 * (spins - _SPINS_BEFORE_SLEEP), 50_000))
    elif spins > _SPINS_BEFORE_YIELD:
        yield_processor()
    return spins + 1


@subroutine
def perform(team: Struct, operation: int, a: int, b: int, c: int, d: int, e: int) -> None:
    """Run one of the operations of `sites` over all sites."""
    board = team.board
    board[1], board[2], board[3], board[4], board[5], board[6] = operation, a, b, c, d, e
    number = board[0] + 1
    publish(board, number)
    _run_section(team, 0)
    for member in range(1, team.size):
        spins = 0
        while observe(board + member * BOARD_LINE) != number:
            spins = _wait(spins)


@subroutine
def summed(team: Struct, index: int) -> float:
    """One of the last operation's sums."""
    result = 0.0
    for chunk in range(team.chunks):
        result += team.sums[chunk * SUMS_PER_CHUNK + index]
    return result


@kernel
def assist(team: Struct, member: int) -> None:
    """Do this member's section of every operation, until dismissed."""
    done = spins = 0
    while True:
        number = observe(team.board)
        if number == DISMISSED:
            return
        if number == done:
            spins = _wait(spins)
        else:
            _run_section(team, member)
            done, spins = number, 0
            publish(team.board + member * BOARD_LINE, done)
