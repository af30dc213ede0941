"""`distcov report`."""

import click


@click.command()
@click.argument("folders", nargs=-1, required=True, metavar="DIR...")
@click.option(
    "--out",
    metavar="PATH",
    help="The page to write. Default: report.html in DIR or, for several, in the current folder.",
)
def report(folders: tuple[str, ...], out: str | None) -> None:
    """Write one HTML page for a run, or comparing several.

    Each DIR is a run, a sweep, or a folder of those. Runs that differ only in their seed are
    averaged, and a comparison's numbers are also written as CSV files beside the page.
    """
    from distcov.reports.report import report

    for path in report(*folders, out=out):
        click.echo(f"Wrote {path}")
