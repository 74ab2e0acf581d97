"""Find the job files that come with the package."""

from pathlib import Path

from scanner.errors import InputError, shorten, suggest
from scanner.files.durable import is_stored

RESULTS = Path("results")  # the default place for output


def folder() -> Path:
    root = Path(__file__).parents[3]
    return root / ("jobs" if (root / "kernels" / "scanner_kernels").is_dir() else "scanner_jobs")


def shipped_jobs() -> dict[str, Path]:
    """Return the files by names such as crowley_martin/fig8b."""
    return {f"{path.parent.name}/{path.stem}": path for path in sorted(folder().glob("*/*.toml"))}


def find_job(job: str | Path) -> tuple[Path, str]:
    """Return the file for a path or a shipped job's name, and the name under which its results go."""
    path = Path(job).expanduser()
    if is_stored(path):
        return path, path.stem
    wanted = str(job).replace("\\", "/").lower().removesuffix(".toml").removeprefix("jobs/")
    jobs = shipped_jobs()
    matches = [name for name in jobs if wanted in (name, name.replace("/", "_"), name.partition("/")[2])]
    if len(matches) == 1 and (path.suffix != ".toml" or "/" in wanted):
        return jobs[matches[0]], matches[0].removeprefix("classics/").replace("/", "_")
    hint = suggest(wanted, [name.removeprefix("classics/") for name in jobs])
    hint = f"Choose from: {', '.join(matches)}." if matches else hint if hint.startswith("Did") else ""
    raise InputError(f"'{shorten(job, 200)}' is neither a file nor one shipped job. {hint} `scanner jobs` lists those.")
