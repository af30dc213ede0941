"""The inner loop of `MarginalCounts`: the first visit of each episode to an atom or a pair."""

from distcov.arrays import Array
from distcov.compiling import compiled


@compiled
def first_meetings(
    atoms: Array,
    contexts: Array,
    episodes: Array,
    worth: Array,
    last_met: Array,
    tally: Array,
    best: Array,
) -> None:
    """Scan observations in order, and record each (context, atom) that is new to its episode.

    An observation has one for each of its `contexts` (n, k) and each of its `atoms` (n,
    coordinates). `worth`, `last_met` and `tally` are (contexts, atoms). A new entry adds 1 to
    `tally` and sets `last_met` to its episode's number, from `episodes` (n,). `best` (n, k) is
    raised to the highest `worth` of a new entry in each context.
    """
    for row in range(len(atoms)):
        episode, now, before = episodes[row], atoms[row], atoms[row - 1]
        goes_on = row > 0 and episodes[row - 1] == episode
        for place in range(contexts.shape[1]):
            context, most = contexts[row, place], best[row, place]
            is_same = goes_on and contexts[row - 1, place] == context
            for coordinate in range(len(now)):
                atom = now[coordinate]
                if (
                    not (is_same and atom == before[coordinate])
                    and last_met[context, atom] != episode
                ):
                    last_met[context, atom] = episode
                    tally[context, atom] += 1
                    most = max(most, worth[context, atom])
            best[row, place] = most
