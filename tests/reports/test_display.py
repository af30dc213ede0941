import logging
import re

from distcov.reports.terminal import MAX_LINES, Display

SUMMARY = {
    "status": "finished",
    "seconds": 75.0,
    "members": 1,
    "episodes": 12_000,
    "states_visited": 111,
    "uniform": {"states_visited": 40},
    "mean_return": -97.25,
    "certificate": [
        {"step": 0, "epsilon": 0.01, "lower": 1.0, "upper": 2.0},
        {"step": 1, "epsilon": 0.01, "lower": 3.0, "upper": 9.5},
        {"step": 2, "epsilon": 0.01, "lower": 4.0, "upper": 5.0},
    ],
}


def show(total, done=0, quiet=False):
    with Display(quiet) as display:
        display.start(total, done)
        for number in range(done + 1, total + 1):
            display.round({"round": number, "states_visited": 10 * number})
        display.finish(SUMMARY, "runs/[bold]a", ["last :smile: \x1b[2Jword"])


def test_a_log_file_gets_plain_lines_and_the_summary(capsys):
    show(total=3, done=1)
    out = capsys.readouterr().out
    assert re.match(r"round 2/3: 20 cells, .* left\nround 3/3: 30 cells\n", out)
    assert "Finished after 1 min 15 s." in out
    assert re.search(r"Cells visited +111 +40", out)
    assert re.search(r"Mean return +-97.25", out)
    assert re.search(r"ε = 0.01, worst step \(1\) +3 to 9.5", out)
    assert "1 policy from 12,000 episodes" in out
    assert out.endswith("Saved in runs/[bold]a\nlast :smile: [2Jword\n")


def test_the_time_left_is_not_guessed_from_the_first_round(capsys):
    show(total=3)
    assert re.match(r"round 1/3: 10 cells\nround 2/3: 20 cells, .* left\n", capsys.readouterr().out)


def test_thousands_of_rounds_are_thinned(capsys):
    show(total=5000)
    lines = re.findall(r"round (\d+)/5000", capsys.readouterr().out)
    assert (lines[0], lines[-1]) == ("1", "5000")
    assert MAX_LINES - 2 <= len(lines) <= MAX_LINES + 2


def test_a_terminal_gets_a_bar(capsys, monkeypatch):
    monkeypatch.setenv("TTY_COMPATIBLE", "1")
    monkeypatch.setenv("TERM", "xterm")
    with Display() as display:
        display.start(4, 0)
        display.round({"round": 2, "step": 7, "states_visited": 58})
    out = capsys.readouterr().out
    assert re.search(r"round 2/4 .*━.* step 7, 58 cells, .* left", out)
    assert "\x1b[?25h" in out  # the cursor is back


def test_quiet_shows_nothing(capsys):
    show(total=3, quiet=True)
    assert capsys.readouterr() == ("", "")


def test_the_package_log_is_shown_only_while_open(capsys):
    logger = logging.getLogger("distcov.sampling")
    with Display():
        logger.debug("detail")
        logger.info("replacing %d actor", 1)
    logger.info("afterwards")
    assert capsys.readouterr().out == "replacing 1 actor\n"
