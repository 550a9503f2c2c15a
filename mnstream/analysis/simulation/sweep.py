"""Monte Carlo sweeps of a code over rate and Es/N0."""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from numpy.typing import ArrayLike

from mnstream.analysis.simulation.counting import Counting, Counts, default_counting
from mnstream.analysis.simulation.links import Rates, SimulatedLink, make_links
from mnstream.analysis.simulation.points import (
    MAX_FRAMES,
    MAX_POINTS,
    checkpoints,
    chunks,
    has_checkpoint,
    is_done,
    run_point,
)
from mnstream.analysis.simulation.results import EXTENDABLE, Point, Results, Settings, check_same_settings, load_results
from mnstream.analysis.simulation.workers import Workers, open_workers
from mnstream.channels.memoryless import Channel, channel_named
from mnstream.codes.catalog import load_code
from mnstream.codes.code import Code
from mnstream.coding.word_decoder import DecoderName, check_decoding, decoder_in_use, decoder_label
from mnstream.decoding.check_options import CheckOptions
from mnstream.decoding.decoder import Precision, Schedule
from mnstream.errors import InputError, check_choice, check_count
from mnstream.modulation.interface import NAMES, bits_of
from mnstream.support.arrays import as_numbers
from mnstream.support.files import PathLike, check_distinct
from mnstream.support.randomness import MAX_SEED


def simulate(
    code: Code | PathLike,
    rates: ArrayLike | None = None,
    esn0_db: ArrayLike | None = None,
    *,
    k: ArrayLike | None = None,
    bits: ArrayLike | None = None,
    modulation: str | None = None,
    channel: str = "awgn",
    ebn0_db: ArrayLike | None = None,
    probability: ArrayLike | None = None,
    errors: int = 100,
    max_frames: int = 1_000_000,
    min_fer: float = 0.0,
    seed: int = 0,
    decoder: DecoderName | None = None,
    iterations: int = 100,
    schedule: Schedule = "layered",
    precision: Precision = "float32",
    plain: bool = False,
    punctured: Sequence[int] = (),
    known: Sequence[int] = (),
    window: int | None = None,
    chain: int | None = None,
    out: PathLike | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Callable[[Results], None] | None = None,
    count: Counting | None = None,
    **checks: Any,
) -> Results:
    """Each point runs to `errors` frame errors or `max_frames`. A rate's curve ends below `min_fer`.

    Give `rates`, `k` or `bits` per symbol, and `esn0_db` or `ebn0_db`. An ordinary code, or any with `plain`, needs
    no rate. `modulation` is that of `SymbolCodec`. `channel` is "awgn" or "rayleigh", or "bec" or "bsc" with a
    `probability` in place of the SNR.
    The columns in `punctured` are not sent, and those in `known` are shortened; both count from 0.
    A coupled code's frames are its message positions. `window` and `chain` override its own.
    An error is a frame that is "flagged" by the decoder or wrong, or with `count="wrong"` only a wrong message. That is
    the default for a standard code by name, since published curves count so.
    `checks` are `check_rule`, `scale`, `offset`, `fixed_point`, `step` and `osd`, as `Decoder` takes them.
    `out` is written as the run goes. If it exists, it is resumed, and extended by new points or more errors.

    >>> simulate("mn-1200", 0.3, 0.0, max_frames=100).points[0].counts.frame_errors
    0
    """
    medium, wanted = channel_named(channel), Rates.of(rates, k, bits, modulation)
    levels = checked_levels(medium, esn0_db, ebn0_db, probability)
    if not 0 < len(levels) * max(len(wanted), 1) <= MAX_POINTS or not 0 <= min_fer < 1:
        raise InputError(f"give from 1 to {MAX_POINTS:,} points, and a min_fer from 0 to below 1")
    loaded = load_code(code, plain=plain).with_stream(window, chain)
    count = count or default_counting(loaded)
    check_choice("count", count, ("flagged", "wrong"))
    checks = CheckOptions(**checks).given()
    check_decoding(loaded, decoder, iterations, schedule, precision, **checks)
    options: dict[str, Any] = {
        "decoder": decoder_in_use(loaded, decoder, **checks),
        "iterations": iterations,
        "schedule": schedule,
        "precision": precision,
    }
    links, identity = make_links(loaded, wanted, punctured, known, options | checks)
    for _, link in links:
        link.channel = medium
        link.counts_flags = count == "flagged"
        if medium.event and link.modulation.bits > 1:
            raise InputError(f"the {medium.label} carries bits, not symbols; give --rate or --k, and no --modulation")
    named = NAMES[bits_of(modulation or "bpsk")]
    settings = Settings(
        **identity,
        decoder=decoder_label(options["decoder"]),
        iterations=iterations,
        schedule=schedule,
        precision=precision,
        count=None if count == "flagged" else count,
        checks=checks or None,
        plain=loaded.is_plain,
        n=links[0][1].n,
        window=loaded.coupling.window if loaded.coupling else None,
        chain=loaded.coupling.chain if loaded.coupling else None,
        rates=[rate for rate, _ in links],
        channel=medium.name,  # type: ignore[arg-type]
        modulation=None if named == "bpsk" else named,
        chooses_modulation=True if wanted.bits and modulation is None else None,
        probabilities=levels if medium.event else None,
        esn0_db=[] if esn0_db is None else levels,
        ebn0_db=None if ebn0_db is None else levels,
        errors=check_count("errors", errors, 1, MAX_FRAMES),
        max_frames=check_count("max_frames", max_frames, 1, MAX_FRAMES),
        min_fer=min_fer,
        seed=check_count("seed", seed, 0, MAX_SEED),
    )
    name = loaded.name if isinstance(code, Code) else str(code)
    check_distinct([None if isinstance(code, Code) else code], [out])
    results = _resumed(out, Results(version=_lowest_version(settings), code=name, settings=settings, points=[]))
    with open_workers(workers, scheduler) as pool, checkpoints(results, out, progress) as note:
        for point, link in _open_points(results, settings, links):
            for _ in _run_point(point, link, settings, pool):
                note()
    return results


def checked_levels(
    channel: Channel, esn0_db: ArrayLike | None, ebn0_db: ArrayLike | None, probability: ArrayLike | None = None
) -> list[float]:
    """Whichever of the three is given, if it suits the channel."""
    given = [each for each in (esn0_db, ebn0_db, probability) if each is not None]
    if channel.event and (probability is None or len(given) > 1):
        raise InputError(f"the {channel.label} has no SNR; give its {channel.event} probabilities with --probability")
    if not channel.event and probability is not None:
        raise InputError("--probability goes with --channel bec or bsc; add one, or give --esn0")
    if len(given) != 1:
        raise InputError("give either --esn0 or --ebn0")
    levels = as_numbers(given[0], "the probability" if channel.event else "the SNR")
    for level in levels:
        channel.check_level(level)
    return levels


def _lowest_version(settings: Settings) -> int:
    if settings.checks or settings.count or settings.decoder not in ("bp", "composition"):
        return 4
    if settings.channel != "awgn" or settings.modulation or settings.chooses_modulation:
        return 3
    return 2 if settings.variant or settings.precision != "float32" else 1


def _resumed(out: PathLike | None, fresh: Results) -> Results:
    """The stored sweep, if there is one, with settings that cover both runs."""
    if out is None or not has_checkpoint(out):
        return fresh
    stored = load_results(out)
    old, new = stored.settings, fresh.settings
    check_same_settings(Path(out), old.model_dump(), new.model_dump(exclude=EXTENDABLE))
    for name in ("rates", "esn0_db", "ebn0_db", "probabilities"):
        if getattr(new, name):
            setattr(old, name, list(dict.fromkeys([*(getattr(old, name) or ()), *getattr(new, name)])))
    old.errors, old.max_frames = max(old.errors, new.errors), max(old.max_frames, new.max_frames)
    old.min_fer = min(old.min_fer, new.min_fer)
    return stored


def _open_points(
    results: Results, asked: Settings, links: list[tuple[float, SimulatedLink]]
) -> Iterator[tuple[Point, SimulatedLink]]:
    known = {(point.rate, point.k, round(point.level, 9)): point for point in results.points}
    for rate, link in links:
        last_quality, rate_db = math.inf, 10 * math.log10(link.true_rate)
        levels: list[dict[str, Any]] = [{"esn0_db": level, "ebn0_db": level - rate_db} for level in asked.esn0_db]
        levels += [{"esn0_db": level + rate_db, "ebn0_db": level} for level in asked.ebn0_db or ()]
        levels += [{"probability": level} for level in asked.probabilities or ()]
        modulation = NAMES[link.modulation.bits] if link.modulation.bits > 1 else None
        for level in levels:
            point = Point(rate=rate, weight=link.weight, k=link.k, modulation=modulation, **level)
            quality = -point.level if point.probability else point.level
            if quality > last_quality:
                continue
            key = (rate, link.k, round(point.level, 9))
            if key not in known:
                results.points.append(point)
            point = known.setdefault(key, point)
            point.done = is_done(point, asked)
            if not point.done:
                yield point, link
            if point.counts.fer < asked.min_fer:
                last_quality = quality


def _count(link: SimulatedLink, *which: Any) -> Counts:
    return link.count(*which)


def _run_point(point: Point, link: SimulatedLink, settings: Settings, pool: Workers) -> Iterator[object]:
    """Yields after each chunk that it has added to the point."""
    shared = pool.share(link)
    if pool.is_local:
        link.count(point.level, settings.seed, 0, 1)  # Compile before the clock starts.
    spans = chunks(link.n, point.counts.frames, settings.max_frames, link.chain)
    return run_point(point, settings, pool, partial(pool.submit, _count, shared, point.level, settings.seed), spans)
