"""The first steps of `make gpu-report`: open the tests' device, and run doctor there."""

import json
import sys
from pathlib import Path

from gpusketch.backends import resolve
from gpusketch.cli import doctor
from tests.conftest import ON_HARDWARE, choose_device

if __name__ == "__main__":
    choose_device()
    print(resolve("cuda").description, resolve("cpu").description, sep="\n")
    if "doctor" in sys.argv:
        report = doctor.examine("cuda", measure=ON_HARDWARE)
        Path("doctor.json").write_text(json.dumps(report))
        doctor.print_report(report)
        sys.exit(not report["passed"])
