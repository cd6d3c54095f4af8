"""`impactwatch compare`: one input under several settings, as a table."""

import argparse
from typing import Any

import orjson

from impactwatch.cli import inputs, options
from impactwatch.monitoring.text import printable

_FLAGS = {
    "model": "hawkes,poisson",
    "window": "5,10,20",
    "test": "timing,joint",
    "fills_per_false_alarm": "100,1000",
}
_FIGURES = {
    "p_values": ("p-values", ","),
    "share_below_5pct": ("fills\np < 0.05", ".1%"),
    "placebo_share_below_5pct": ("placebos\np < 0.05", ".1%"),
    "slow_downs": ("slow-\ndowns", ","),
    "slow_downs_per_1000_fills": ("per 1,000\nfills", ".1f"),
    "speed_ups": ("speed-\nups", ","),
}
_CAPTION = (
    "Placebos cause nothing, so about 5% of them should have p < 0.05. Slow-downs and speed-ups "
    "count each time a scope enters that state; more of them is not better."
)


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group(
        "what to compare", "Every combination is run. The default is hawkes beside poisson."
    ).add_argument
    for name, example in _FLAGS.items():
        add(f"--{name.replace('_', '-')}", metavar="A,B", help=f"such as {example}")
    add(
        "--vary",
        action="append",
        default=[],
        type=options.assignment,
        metavar="SECTION.KEY=A,B",
        help="any other setting; may be repeated",
    )
    parser.add_argument("--json", action="store_true", help="print JSON Lines, not a table")
    options.add_settings_options(parser)
    inputs.add_input_options(parser)


def run(args: argparse.Namespace) -> None:
    from impactwatch.backtest.compare import BOTH_MODELS, compare, variants

    flags = {f"detector.{name}": getattr(args, name) for name in _FLAGS}
    choices = {
        key: [value.strip() for value in values.split(",")]
        for key, values in (flags | dict(args.vary)).items()
        if values is not None
    }
    # A window matters to the Poisson model alone, so without it there would be nothing to compare.
    models = BOTH_MODELS if not choices or "detector.window" in choices else {}
    tried = variants(options.settings_from(args), {**models, **choices})
    prints, fills = inputs.open_inputs(args)
    rows = compare(inputs.with_progress(prints, "comparing"), fills, tried)
    if args.json:
        print(*(orjson.dumps(row).decode() for row in rows), sep="\n")
    else:
        _print_table(rows, list(tried[0].values))


def _print_table(rows: list[dict[str, Any]], keys: list[str]) -> None:
    from rich import box
    from rich.console import Console
    from rich.table import Table

    table = Table(box=box.SIMPLE_HEAD, show_edge=False, collapse_padding=True, pad_edge=False)
    for key in keys:
        table.add_column(key.partition(".")[2].replace("_", " "), overflow="fold", max_width=11)
    for heading, _ in _FIGURES.values():
        table.add_column(heading, justify="right", overflow="fold")
    for row in rows:
        settings = (_cell(row[key], ".10g" if type(row[key]) is float else "") for key in keys)
        table.add_row(*settings, *(_cell(row[name], form) for name, (_, form) in _FIGURES.items()))
    console = Console(markup=False, emoji=False, highlight=False)
    console.print(table)
    console.print(f"\n{rows[0]['fills']:,} fills. {_CAPTION}")


def _cell(value: object, form: str) -> str:
    return "-" if value is None else printable(format(value, form))
