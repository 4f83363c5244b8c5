"""Start the ``gpu-bm3d`` command, which is also ``python -m gpu_bm3d``."""

import os
import signal


def main() -> None:
    """Load the command and run it. Ctrl-C while it loads ends the process quietly, since nothing is written yet."""
    handler = signal.getsignal(signal.SIGINT)
    if handler is signal.default_int_handler:  # a background job ignores Ctrl-C
        # A `KeyboardInterrupt` cannot just be caught: an extension module may turn it into an `ImportError`.
        signal.signal(signal.SIGINT, lambda number, _: os._exit(128 + number))
    from . import cli

    signal.signal(signal.SIGINT, handler)
    cli.main()


if __name__ == "__main__":
    main()
