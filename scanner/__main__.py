"""Launch the command, so that Ctrl-C is ours already while it is imported."""

from scanner.runtime.interrupts import exit_without_traceback


def launch() -> None:
    exit_without_traceback()
    from scanner.cli import start

    start()


if __name__ == "__main__":
    launch()
