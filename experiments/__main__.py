"""`python -m experiments [STUDY ...] [--quick] [--out DIR]`."""

import argparse
import sys
import time
import traceback
from collections.abc import Sequence
from pathlib import Path

import jaxneuro as jn

from ._report import update_docs, write_claims
from ._study import run_script, scripts


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="python -m experiments",
        description="Reproduce published studies: figures, data and a table of claims.",
        epilog=f"Scripts: {', '.join(scripts())}.",
    )
    add = parser.add_argument
    add("studies", nargs="*", metavar="STUDY", help="a study or STUDY.SCRIPT; all if none is named")
    add("--quick", action="store_true", help="run at reduced size, and write under DIR/quick")
    add("--out", type=Path, default=Path("out/reproduce"), metavar="DIR", help="%(default)s")
    add("--docs", action="store_true", help="run nothing; refresh docs/reproductions.md from DIR")
    return parser


def _run(script: str, out: Path, quick: bool) -> bool:
    """Run and report one script. It succeeds if it ends and agrees with the reference values."""
    print(f"{script}: ", end="", flush=True)
    start = time.perf_counter()
    try:
        claims = run_script(script, out, quick=quick)
    except Exception:  # One broken script must not cost the others' results.
        print("failed", flush=True)
        traceback.print_exc()
        return False
    stated = [claim.reproduces for claim in claims if claim.reproduces is not None]
    checked = [claim.agrees for claim in claims if claim.agrees is not None]
    print(
        f"{sum(stated)} of {len(stated)} claims reproduce, {sum(checked)} of {len(checked)} agree "
        f"with the reference ({time.perf_counter() - start:.0f} s)"
    )
    for claim in claims:
        if claim.agrees is False:
            print(f"  {claim.what}: ours is {claim.ours}; the reference {claim.reference}")
    return all(checked)


def main(arguments: Sequence[str] | None = None) -> int:
    """Exit with 1 if a script fails or disagrees with the reference, and 2 on a user's error."""
    parser = _parser()
    options = parser.parse_args(arguments)
    if options.docs and (options.studies or options.quick):
        parser.error("--docs only copies saved full-size results; run the studies first")
    out = options.out / "quick" if options.quick else options.out
    try:
        if options.docs:
            print("\n".join(update_docs(out)))
            return 0
        chosen = [script for name in options.studies or [None] for script in scripts(name)]
        out.mkdir(parents=True, exist_ok=True)
    except (jn.InputError, OSError) as error:
        parser.error(str(error))
    succeeded = [_run(script, out, options.quick) for script in dict.fromkeys(chosen)]
    print(f"The table of claims is {write_claims(out, quick=options.quick)}")
    return 0 if all(succeeded) else 1


if __name__ == "__main__":
    sys.exit(main())
