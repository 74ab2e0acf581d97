"""An analysis as tables."""

from scanner.models.names import symbol
from scanner.reports import Report, Table, complex_text, kind_name, real_text


def _places(entries: list[Report], title: str, more: dict[str, list[str]]) -> Table:
    keys = [(key, name) for key in ("parameters", "state") for name in entries[0].get(key, {})]
    columns = {"kind": [kind_name(entry["kind"]) for entry in entries]} if "kind" in entries[0] else {}
    for key, name in keys:
        columns[symbol(name) + " "] = [
            real_text(entry[key][name], 11 if key == "parameters" else 8) for entry in entries
        ]
    columns["multipliers"] = [_multipliers(entry["multipliers"]) for entry in entries]
    columns |= more
    return Table(title, [name.strip() for name in columns], list(zip(*columns.values(), strict=True)))


def _multipliers(values: list[list[float]]) -> str:
    return ", ".join(complex_text(value).replace(" + ", " ± ") for value in values if value[1] >= 0)


def analysis_tables(report: Report) -> list[Table]:
    tables, events = [], report["bifurcations"]
    if points := report["fixed_points"]:
        title = "Fixed points" if report["period"] == 1 else f"Cycles of period {report['period']} (one point of each)"
        at = ", ".join(f"{symbol(name)} = {real_text(report['parameters'][name])}" for name in report["axes"])
        tables.append(
            _places(points, title + (f" at {at}" if at else ""), {"type": [point["type"] for point in points]})
        )
    if "curves" in report:
        rows = [
            [kind_name(curve["kind"]), *(_end(curve, end) for end in (0, -1)), f"{sum(flags) / len(flags):.0%}"]
            for curve in report["curves"]
            for flags in [curve["bounds_stability"]]
        ]
        if rows:
            tables.append(Table("Bifurcation curves", ["kind", "from", "to", "share that bounds stability"], rows))
        if report["codimension_two"]:
            tables.append(_places(report["codimension_two"], "Codimension-two points", {}))
    elif events:
        more = {key: [real_text(event[key]) for event in events] for key in ("transversality", "coefficient")}
        more["verdict"] = ["; ".join(filter(None, (event["criticality"], event.get("remark")))) for event in events]
        tables += [_places(events, "Bifurcations", more), *_details(events)]
    return tables


def _end(curve: Report, end: int) -> str:
    return ", ".join(f"{symbol(name)} = {real_text(values[end], 6)}" for name, values in curve["parameters"].items())


def _details(events: list[Report]) -> list[Table]:
    tables = []
    for event in (event for event in events if "g20" in event or "scaled" in event):
        forms = {"|q| = 1": event} | ({"your q": event["scaled"]} if event.get("scaled") else {})
        rows = [["coefficient", *(real_text(form["coefficient"]) for form in forms.values())]]
        rows += [
            [key, *(complex_text(form[key]) for form in forms.values())]
            for key in ("g20", "g11", "g02", "g21")
            if key in event
        ]
        remarks = ["your q is not its eigenvector"] if event.get("scaled", 1) is None else []
        remarks += ["no strong resonance"] if event.get("nonresonant") else []
        at = f"{symbol(event['along'])} = {real_text(event['parameters'][event['along']])}"
        tables.append(Table("; ".join([f"The {kind_name(event['kind'])} point at {at}", *remarks]), ["", *forms], rows))
    return tables
