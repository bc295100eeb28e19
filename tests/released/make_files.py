"""Writes the files of the installed version, into a folder named after it. Run it once, on the released commit:

PYTHONPATH=tests python -m released.make_files
"""

import json
import tempfile
from pathlib import Path

import pandapower as pp
from helpers.storms import Inline
from typer.testing import CliRunner

from pp_blackstart import __version__, run_study, study
from pp_blackstart.cli import app

from . import examples, interface


def write_json(path, content):
    path.write_text(json.dumps(content, indent=1) + "\n", encoding="ascii")


def main():
    folder = Path(__file__).with_name(__version__)
    if (folder / "interface.json").exists():
        raise SystemExit(f"The files of {__version__} exist, and must stay as that release wrote them.")
    folder.mkdir(exist_ok=True)
    parts = (interface.names, interface.parameters, interface.columns, interface.flags)
    write_json(folder / "interface.json", {part.__name__: part() for part in parts})

    shown = {}
    for name, make in examples.PLANS.items():
        plan = make()
        plan.save(folder / f"plan_{name}.json")
        shown[name] = examples.as_shown(plan)
        if name in examples.ORDERS:
            plan.save_order(folder / f"order_{name}.xlsx", start="08:00")
    write_json(folder / "plans_as_shown.json", shown)

    for name, options in examples.STUDIES.items():
        checkpoint = folder / f"study_{name}.jsonl"
        results = run_study(examples.feeder(), examples.STORMS, Inline(), checkpoint=checkpoint, **options)
        results.to_csv(checkpoint.with_suffix(".csv"), index=False)
    checkpoint = folder / "study_damaged_load.jsonl"
    run_study(examples.feeder(), examples.STORMS[:2], Inline(), checkpoint=checkpoint, damaged={"load": [1]})
    checkpoint = folder / "n_minus_1.jsonl"
    table = study.n_minus_1(examples.ring_on_the_grid(), executor=Inline(), checkpoint=checkpoint)
    table.to_csv(checkpoint.with_suffix(".csv"), index=False)
    with tempfile.TemporaryDirectory() as scratch:
        pp.to_json(examples.feeder(), net_file := f"{scratch}/net.json")
        checkpoint = str(folder / "study_command.jsonl")
        done = CliRunner().invoke(app, ["study", net_file, *examples.STUDY_FLAGS.split(), "--checkpoint", checkpoint])
        assert done.exit_code == 0, done.output


if __name__ == "__main__":
    main()
