"""Finding the steps at which an episode first meets an atom, or a pair of atoms."""

from distcov.arrays import Array
from distcov.compiling import compiled


@compiled
def first_meetings(
    atoms: Array,
    contexts: Array,
    episodes: Array,
    worth: Array,
    met: Array,
    tally: Array,
    best: Array,
) -> None:
    """Go through observations in order, and note each entry of a table that is new to its episode.

    An observation has an entry (context, atom) for each of its `contexts` (n, k) and its `atoms`
    (n, coordinates). `worth`, `met` and `tally` are (contexts, atoms). A new entry adds 1 to
    `tally`, and `met` gets its number from `episodes` (n,). `best` (n, k) is raised to the highest
    `worth` that is new in each context.
    """
    for row in range(len(atoms)):
        episode, now, before = episodes[row], atoms[row], atoms[row - 1]
        goes_on = row > 0 and episodes[row - 1] == episode
        for place in range(contexts.shape[1]):
            context, most = contexts[row, place], best[row, place]
            is_same = goes_on and contexts[row - 1, place] == context
            for coordinate in range(len(now)):
                atom = now[coordinate]
                if not (is_same and atom == before[coordinate]) and met[context, atom] != episode:
                    met[context, atom] = episode
                    tally[context, atom] += 1
                    most = max(most, worth[context, atom])
            best[row, place] = most
