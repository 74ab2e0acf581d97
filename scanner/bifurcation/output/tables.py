"""Arrange an analysis as tables. They keep to the domain, and put first what happens to a stable point."""

import numpy as np

from scanner.bifurcation.output.coefficient_names import numbers_text
from scanner.findings import Findings
from scanner.formula.names import symbol
from scanner.typesetting.tables import TextTable
from scanner.typesetting.wording import complex_text, kind_name, real_text, without_dust

_UNSTABLE = "of a point that is already unstable"
_MOST_MODES, _MOST_WITH_MODES = 8, 6  # rows of a table, and such tables
_SPURIOUS = "made by the scheme"
_ENTRIES = {
    "fixed_points": "fixed point(s) or cycle(s)",
    "bifurcations": "bifurcation(s)",
    "curves": "curve(s)",
    "codimension_two": "codimension-two point(s)",
}


def _is_feasible(entry: Findings) -> bool:
    feasible = entry["feasible"]
    return bool(sum(feasible) > 1 if isinstance(feasible, list) else feasible)  # a curve needs more than one point


def _is_stable(entry: Findings) -> bool:
    if "type" in entry:
        return entry["type"] == "sink"
    return bool(np.any(np.logical_and(entry["bounds_stability"], entry["feasible"])))


def _is_clutter(entry: Findings) -> bool:
    """Tell whether an entry is an unstable point that only a flow's scheme makes. A stable one can trap orbits."""
    return entry.get("spurious", False) and not _is_stable(entry)


def shown(findings: Findings, key: str) -> list[Findings]:
    """Return the entries in the domain, without their mirror images, and with those that a scan shows first."""
    entries = [one for one in findings.get(key, []) if _is_feasible(one) and not one.get("mirror_copy")]
    entries.sort(key=lambda entry: (not _is_stable(entry), not entry.get("in_scan", True), entry["period"]))
    return [entry for entry in entries if not _is_clutter(entry)]


def analysis_notes(findings: Findings) -> list[str]:
    """Return the notes of an analysis, with one on the domain and on what the tables leave out."""
    keys = [key for key in _ENTRIES if key != "bifurcations" or "curves" not in findings]
    counts = {_ENTRIES[key]: sum(not _is_feasible(entry) for entry in findings.get(key, [])) for key in keys}
    parts = [f"{count} {what}" for what, count in counts.items() if count]
    left_out = f" Left out: {', '.join(parts)}; --json has them." if parts else ""
    domain = findings["domain_note"]
    notes = [note for note in (*findings["notes"], findings.get("symmetry")) if note not in (domain, None)]
    if clutter := sum(_is_clutter(entry) for key in keys for entry in findings.get(key, [])):
        notes.append(
            f"Left out: {clutter} unstable point(s) {_SPURIOUS}, where the flow does not rest; --json has them."
        )
    return notes + ([domain + left_out] if domain else [])


def _places(entries: list[Findings], title: str, more: dict[str, list[str]], periods: bool) -> TextTable:
    keys = [(key, name) for key in ("parameters", "state") for name in entries[0].get(key, {})]
    columns = {"kind": [kind_name(entry["kind"]) for entry in entries]} if "kind" in entries[0] else {}
    columns |= {"period": [str(entry["period"]) for entry in entries]} if periods else {}
    for key, name in keys:
        columns[symbol(name) + " "] = [
            real_text(entry[key][name], 11 if key == "parameters" else 8) for entry in entries
        ]
    heading = "multipliers of the uniform mode" if "uniform_multipliers" in entries[0] else "multipliers"
    columns[heading] = [_multipliers(entry.get("uniform_multipliers") or entry["multipliers"]) for entry in entries]
    columns |= more
    return TextTable(title, [name.strip() for name in columns], list(zip(*columns.values(), strict=True)))


def _multipliers(values: list[list[float]]) -> str:
    # Rounding splits a double multiplier by half the digits.
    values = [
        [float(np.round(re, 6)), 0] if abs(im) < 1e-6 and abs(abs(re) - 1) < 5e-7 else [re, im] for re, im in values
    ]
    values = without_dust(values, 1)
    return ", ".join(complex_text(value).replace(" + ", " ± ") for value in values if value[1] >= 0)


def fixed_point_tables(findings: Findings) -> list[TextTable]:
    periods, points = findings["periods"], shown(findings, "fixed_points")
    if findings["axes"] and len(periods) > 1:
        points = [point for point in points if point["type"] == "sink" or point["period"] == periods[0]]
        first = "Fixed points" if periods[0] == 1 else f"Cycles of period {periods[0]}"
        title = first + (" and longer stable cycles" if any(point["period"] != periods[0] for point in points) else "")
    else:
        title = (
            "Fixed points" if periods == [1] else f"Cycles of period {', '.join(map(str, periods))} (one point of each)"
        )
    more = {"type": [point["type"] + (f", {_SPURIOUS}" if point.get("spurious") else "") for point in points]}
    return [_places(points, title + _at(findings), more, len(periods) > 1)] if points else []


def mode_tables(findings: Findings) -> list[TextTable]:
    """Return for each uniform point of a network its modes, or those that are the least stable."""
    tables = []
    for point in [point for point in shown(findings, "fixed_points") if "modes" in point][:_MOST_WITH_MODES]:
        radii = [np.hypot(*np.array(mode["multipliers"], float).T).max() for mode in point["modes"]]
        key, rows = "eigenvalue" if "eigenvalue" in point["modes"][0] else "laplacian", []
        for i in sorted(np.argsort(np.negative(radii), kind="stable")[:_MOST_MODES]):
            mode = point["modes"][i]
            value = complex_text(np.append(np.round(mode[key], 12), 0)[:2].tolist())
            own = without_dust(mode["multipliers"], 1)  # of a complex mode they are no conjugates
            values = ", ".join(map(complex_text, own)) if value.endswith("i") else _multipliers(own)
            rows.append([str(mode["number"]), value, str(mode["count"]), values, real_text(radii[i])])
        where = ", ".join(f"{symbol(name)} = {real_text(x)}" for name, x in point["state"].items())
        which = "modes" if len(radii) <= _MOST_MODES else "least stable modes"
        title = f"The {which} of {where}: {point['unstable_modes']:,} of {findings['nodes'] - 1:,} are unstable"
        heading = key if key == "eigenvalue" else "eigenvalue of the Laplacian"
        tables.append(TextTable(title, ["mode", heading, "times", "multipliers", "largest modulus"], rows))
    return tables


def covariance_tables(findings: Findings) -> list[TextTable]:
    tables = []
    for point in (point for point in shown(findings, "fixed_points") if "covariance" in point):
        names, matrix = list(map(symbol, point["state"])), np.array(without_dust(point["covariance"]))
        rows = [
            [name, *map(real_text, row), real_text(abs(row[i]) ** 0.5)]
            for i, (name, row) in enumerate(zip(names, matrix, strict=True))
        ]
        where = ", ".join(f"{name} = {real_text(x)}" for name, x in zip(names, point["state"].values(), strict=True))
        title = f"The stationary covariance of the map linearised at {where}"
        tables.append(TextTable(title, ["", *names, "standard deviation"], rows))
    return tables


def _at(findings: Findings) -> str:
    at = ", ".join(f"{symbol(name)} = {real_text(findings['parameters'][name])}" for name in findings["axes"])
    return f" at {at}" if at else ""


def invasion_tables(findings: Findings) -> list[TextTable]:
    points = shown(findings, "fixed_points")
    rows = [
        [
            *(real_text(value, 8) for value in point["state"].values()),
            ", ".join(map(symbol, invasion["states"])),
            real_text(invasion["growth_factor"]),
            real_text(invasion["reproduction_number"]),
        ]
        for point in points
        for invasion in point.get("invasion", [])
    ]
    header = [*map(symbol, points[0]["state"] if points else ()), "invader", "growth factor", "R₀"]
    return (
        [TextTable(f"Invasion numbers{_at(findings)}: above 1, an absent state can invade", header, rows)]
        if rows
        else []
    )


def _cascades(findings: Findings) -> list[TextTable]:
    tables = []
    for cascade in findings.get("cascades", []):
        ((axis, values),) = cascade["parameters"].items()
        ratios = ["", "", *(real_text(ratio, 6) for ratio in cascade["ratios"])]
        rows = list(zip(map(str, cascade["periods"]), (real_text(x, 11) for x in values), ratios, strict=True))
        title = "A doubling cascade, whose ratios tend to Feigenbaum's 4.669202 in a smooth map"
        tables.append(TextTable(title, ["period", f"flips at {symbol(axis)}", "ratio of the last two gaps"], rows))
    return tables


def _curves(findings: Findings) -> list[TextTable]:
    rows = []
    for curve in shown(findings, "curves"):
        inside = np.flatnonzero(curve["feasible"])
        rows.append(
            [
                kind_name(curve["kind"]) + (", into a pattern" if curve.get("pattern") else ""),
                str(curve["period"]),
                _end(curve, inside[0]),
                _end(curve, inside[-1]),
                f"{curve['stable_share']:.1%}",
            ]
        )
    return (
        [TextTable("Bifurcation curves", ["kind", "period", "from", "to", "share that bounds stability"], rows)]
        if rows
        else []
    )


def _special(findings: Findings) -> list[TextTable]:
    if not (points := shown(findings, "codimension_two")):
        return []
    remarks = {"remark": [_remarks(point) for point in points]}
    places = _places(
        points, "Codimension-two points", remarks if any(remarks["remark"]) else {}, len(findings["periods"]) > 1
    )
    rows = []
    for number, point in enumerate(points, 1):
        lines = {
            "near by": point["meaning"],
            **{
                key: numbers_text(point[key], [*findings["parameters"], *point["state"]])
                for key in ("coefficients", "invariant")
            },
        }
        rows += [[str(number) if key == "near by" else "", key, text] for key, text in lines.items() if text]
    numbered = [[str(number), *row] for number, row in enumerate(places.rows, 1)]
    return [
        TextTable(places.title, ["", *places.header], numbered),
        TextTable("Their normal forms", ["", "", ""], rows),
    ]


def _vanishes(event: Findings) -> bool:
    return event["coefficient"] is not None and (
        event["criticality"] == "degenerate" or event.get("remark") == "pitchfork"
    )


def _remarks(entry: Findings, *first: str | None) -> str:
    flags = {
        _UNSTABLE: not entry["bounds_stability"],
        _SPURIOUS: entry.get("spurious"),
        f"also at {entry.get('mirror_images')} mirror image(s)": entry.get("mirror_images"),
    }
    return "; ".join(filter(None, [*first, *(text for text, holds in flags.items() if holds)]))


def verdict_of(event: Findings) -> str:
    return _remarks(event, event["criticality"], event.get("remark"), event.get("direction"))


def analysis_tables(findings: Findings) -> list[TextTable]:
    return [
        *_main_tables(findings),
        *mode_tables(findings),
        *covariance_tables(findings),
        *_cascades(findings),
        *invasion_tables(findings),
    ]


def _main_tables(findings: Findings) -> list[TextTable]:
    if "curves" in findings:
        return [*fixed_point_tables(findings), *_curves(findings), *_special(findings)]
    if not (events := shown(findings, "bifurcations")):
        return fixed_point_tables(findings)
    more = {key: [real_text(event[key]) for event in events] for key in ("transversality", "coefficient")}
    more["coefficient"] = [
        "0" if _vanishes(event) else text for event, text in zip(events, more["coefficient"], strict=True)
    ]
    more["verdict"] = list(map(verdict_of, events))
    return [
        *fixed_point_tables(findings),
        _places(events, "Bifurcations", more, len(findings["periods"]) > 1),
        *_details(events),
    ]


def _end(curve: Findings, end: int) -> str:
    return ", ".join(f"{symbol(name)} = {real_text(values[end], 6)}" for name, values in curve["parameters"].items())


def _size(form: Findings) -> float:
    """Return the size of the terms that make up g21."""
    largest = float(np.abs(np.array([form[key] for key in ("g20", "g11", "g02")], float)).max())
    return min(largest, largest**2)


def _details(events: list[Findings]) -> list[TextTable]:
    tables = []
    for event in (event for event in events if "g20" in event or "scaled" in event):
        forms = {"|q| = 1": event} | ({"your q": event["scaled"]} if event.get("scaled") else {})
        rows = [["coefficient", *(real_text(form["coefficient"]) for form in forms.values())]]
        rows += [
            [key, *(complex_text(without_dust(form[key], _size(form))) for form in forms.values())]
            for key in ("g20", "g11", "g02", "g21")
            if key in event
        ]
        remarks = ["your q is not its eigenvector"] if event.get("scaled", 1) is None else []
        remarks += ["no strong resonance"] if event.get("nonresonant") else []
        at = f"{symbol(event['along'])} = {real_text(event['parameters'][event['along']])}"
        tables.append(
            TextTable("; ".join([f"The {kind_name(event['kind'])} point at {at}", *remarks]), ["", *forms], rows)
        )
    return tables
