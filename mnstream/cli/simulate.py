"""`mnstream simulate`."""

from typing import TYPE_CHECKING, Any

import click

from mnstream.cli.common import (
    COUNT,
    LIST,
    bits_option,
    chain_option,
    channel_option,
    decoder_options,
    force_option,
    format_table,
    json_option,
    live_text,
    modulation_option,
    optional_rates_option,
    plain_option,
    print_json,
    puncture_option,
    scheduler_option,
    seed_option,
    shorten_option,
    state_columns,
    window_option,
    workers_option,
)
from mnstream.cli.main import INTERRUPTED

if TYPE_CHECKING:
    from mnstream.analysis.simulation.results import Results


@click.command()
@click.argument("code")
@optional_rates_option
@click.option("--k", type=LIST, help="Message lengths instead of rates. It shortens an ordinary code.")
@bits_option
@modulation_option
@channel_option
@click.option("--probability", type=LIST, help="Of an erasure on the BEC, or a crossover on the BSC.")
@click.option("--esn0", "esn0_db", type=LIST, help="Es/N0 in dB: -3,-2 or -4:0.5:-2.")
@click.option("--ebn0", "ebn0_db", type=LIST, help="Eb/N0 instead.")
@click.option("--errors", type=COUNT, default=100, help="A point stops at this many frame errors,")
@click.option("--max-frames", type=COUNT, default=1_000_000, help="or at this many frames.")
@click.option("--min-fer", default=0.0, help="End a rate's curve at its first point below this.")
@decoder_options
@plain_option
@puncture_option
@shorten_option
@window_option
@chain_option
@click.option("--out", metavar="FILE", help="Keep JSON results here; a later command resumes or extends them.")
@click.option("--csv", metavar="FILE", help="Also write a table.")
@seed_option
@workers_option
@scheduler_option
@force_option
@json_option
def command(
    csv: str | None, puncture: list[int] | None, shorten: list[int] | None, force: bool, as_json: bool, **sweep: Any
) -> int:
    """Measure FER and BER over rate and SNR."""
    from mnstream.analysis.simulation.results import check_csv_name
    from mnstream.analysis.simulation.sweep import simulate
    from mnstream.codes.catalog import load_code
    from mnstream.support.files import check_distinct, check_suffix

    check_distinct([sweep["code"]], [sweep["out"], csv])
    check_suffix(csv, "a table", (".csv",))
    if csv:
        check_csv_name(csv, force)
    if puncture or shorten:
        state_columns(load_code(sweep["code"], plain=sweep["plain"]), puncture, shorten)
    results, status = None, 0
    with live_text() as show:

        def progress(so_far: "Results") -> None:
            nonlocal results
            results = so_far
            show(lambda: _table(so_far))

        try:
            results = simulate(**sweep, punctured=puncture or (), known=shorten or (), progress=progress)
        except KeyboardInterrupt:
            if results is None:
                raise
            status = INTERRUPTED
    if csv:
        results.save_csv(csv, force)
    if as_json:
        print_json(results.model_dump(exclude={"points"}) | {"points": [point.summary() for point in results.points]})
    else:
        click.echo(_table(results))
    return status


def _table(results: "Results") -> str:
    def estimate(rate: float, interval: tuple[float, float]) -> str:
        return "{:.2e} ({:.1e}, {:.1e})".format(rate, *interval) if rate else f"< {interval[1]:.1e}"

    rows = [
        (
            f"{point.rate:.3g} {point.modulation or ''}".rstrip(),
            *([f"{point.probability:.4g}"] if point.probability else [f"{point.esn0_db:.2f}", f"{point.ebn0_db:.2f}"]),
            f"{counts.frames:,}",
            counts.frame_errors,
            counts.undetected_errors,
            estimate(counts.fer, counts.fer_interval),
            estimate(counts.ber, counts.ber_interval),
            f"{counts.mean_iterations:.1f}",
            f"{counts.frames / point.seconds:,.0f}" if point.seconds else "",
        )
        for point in results.points
        if (counts := point.counts).frames
    ]
    return format_table(
        (
            "rate",
            *(["probability"] if results.settings.probabilities else ["Es/N0", "Eb/N0"]),
            "frames",
            "errors",
            "undet.",
            "FER (95%)",
            "BER (95%)",
            "iter.",
            "frames/s",
        ),
        rows,
    )
