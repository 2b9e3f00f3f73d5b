"""docs/benchmarks.md, from the kept results."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence

from bench.goals import GOALS
from bench.objects import over_scenes
from bench.parts import PARTS, SECTIONS, Section
from bench.results import Result
from bench.workbench import Figures

INTRODUCTION = """# Benchmarks

`make bench` writes this page from the results in `bench/results`. [Below](#measuring) is how to add to them.

Each figure is one run with seed 0, on the CPU. The preset is `standard` and the model `field` unless said. PSNR is in
dB, in sRGB, over the true foreground only; whole-frame PSNR, which most papers give, is 4 to 7 dB higher. Detail is the
correlation of the finest structure, and 1 is all of it. The defaults were chosen on these same objects, so expect less
from others. Times are by the clock unless said, and vary by a third from run to run."""

MEASURING = """## Measuring

Most parts need the benchmark scenes and their scorers, in `../shared` or `$RELIT_SHARED`. All parts take many hours.

```sh
make bench ARGS="kernels helmet"                            # these parts; the others keep their results
make bench ARGS="--bundle skull=mine/ --fitted-by 1a2b3c4"  # score a bundle as it is
make bench ARGS=--page                                      # only write this page again
```

Bundles are kept in `out/bench`, and only their stale stages run again: delete one to fit it afresh. Those of the
parts that take turns are always fitted afresh. `out/bench/sheets` gets a sheet of pictures for each object that was
fitted there, and `python -m bench.sheets BUNDLE OUT.jpg` draws one for any bundle."""


def markdown(results: Mapping[str, Result]) -> str:
    figures = {part: result.figures for part, result in results.items()}
    blocks = [INTRODUCTION, *_builds(results), *_goals(figures)]
    for section in SECTIONS:
        blocks += _section(section, figures)
    return "\n\n".join(filter(None, [*blocks, MEASURING])) + "\n"


def table_of(figures: Figures) -> str:
    """Nested figures become a grid, with the longer of its two sides running down."""
    if not all(isinstance(row, dict) for row in figures.values()):
        return _table(["Figure", "Value"], _flat(figures).items())
    rows = {name: _flat(row) for name, row in figures.items()}
    columns = list(dict.fromkeys(label for row in rows.values() for label in row))
    grid = [["", *columns], *([name, *map(row.get, columns)] for name, row in rows.items())]
    header, *body = zip(*grid, strict=True) if len(columns) > len(rows) else grid
    return _table(header, body)


def goals_table(figures: Figures) -> str:
    rows = [(label, figures[label], *goal.judge(figures[label])) for label, goal in GOALS.items() if label in figures]
    return _table(["Figure", "Value", "Must", "Target", "Verdict"], rows) if rows else ""


def _builds(results: Mapping[str, Result]) -> Iterator[str]:
    made = defaultdict(list)
    for part in filter(results.__contains__, PARTS):
        result = results[part]
        made[result.build, result.fitted_by or "the same", result.machine].append(part)
    yield "## Builds"
    if made:
        rows = [(_names(parts), *origin) for origin, parts in made.items()]
        yield _table(["Parts", "Measured at commit", "Fitted at", "Machine"], rows)
    if missing := [part for part in PARTS if part not in results]:
        yield f"**Not measured:** {_names(missing)}."


def _goals(by_part: Mapping[str, Figures]) -> Iterator[str]:
    figures = {label: value for part in by_part.values() for label, value in part.items()}
    figures |= over_scenes(figures)
    yield from ("## Goals", "Those for time are set for two threads.", goals_table(figures))
    if missing := [label for label in GOALS if label not in figures]:
        yield f"**Not measured:** {'; '.join(missing)}."


def _section(section: Section, figures: Mapping[str, Figures]) -> Iterator[str]:
    yield from (f"## {section.title}", section.note)
    measured = {part: figures[part] for part in section.parts if part in figures}
    if section.side_by_side and measured:
        yield table_of({f"`{part}`": _without_subject(part, each) for part, each in measured.items()})
    else:
        for part, each in measured.items():
            yield from (f"### `{part}`", PARTS[part].note, table_of(each))
    if missing := [part for part in section.parts if part not in figures]:
        yield f"Not measured: {_names(missing)}."


def _without_subject(subject: str, figures: Figures) -> Figures:
    return {label.removeprefix(subject).lstrip(",: "): value for label, value in figures.items()}


def _flat(figures: Figures, above: str = "") -> Figures:
    flat = {}
    for key, value in figures.items():
        label = above + key.replace("_", " ")
        flat |= _flat(value, f"{label}: ") if isinstance(value, dict) else {label: value}
    return flat


def _table(header: Sequence[object], rows: Iterable[Sequence[object]]) -> str:
    return "\n".join(f"| {' | '.join(map(_cell, row))} |" for row in (header, ["---"] * len(header), *rows))


def _cell(value: object) -> str:
    if isinstance(value, float):
        return f"{value:.0f}" if abs(value) >= 1000 else f"{value:.4g}"
    if isinstance(value, list):
        return ", ".join(map(_cell, value))
    return "" if value is None else " ".join(str(value).split()).replace("|", "\\|")


def _names(parts: Iterable[str]) -> str:
    return ", ".join(f"`{part}`" for part in parts)
