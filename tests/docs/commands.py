"""Makes the reference of commands from their own help. Run `python -m tests.docs.commands` after changing one."""

from pathlib import Path

from typer.main import get_command

from indexwire.cli import app

PAGE = Path(__file__).parents[2] / "docs/reference/commands.md"
MARK = "<!-- The rest is made from the commands' own help, by: python -m tests.docs.commands -->\n"
GUIDES = {
    "demo": "[the tutorial](../tutorial.md) and [simulated venues](../simulation.md)",
    "run": "[Connect to the exchanges](../howto/exchanges.md) and [Deploy](../howto/deploy.md)",
    "watch": "[Follow live levels](../howto/subscribe.md)",
    "key": "[Control access](../howto/access.md)",
    "probe": "[Connect to the exchanges](../howto/exchanges.md#probe-them)",
    "simulate": "[Deploy](../howto/deploy.md#rehearse-on-simulated-venues)",
    "replay": "[real-time crypto indices](../methodology/crypto.md#from-a-file)",
    "settle": "[the daily settlement](../methodology/settlement.md#from-a-file)",
    "indices": "[definitions](definitions.md)",
    "check": "[checks of data](checks.md)",
    "fetch": "[Have data arrive by itself](../howto/arriving-data.md#fetching)",
    "backtest": "[Back-test an index](../howto/backtest.md)",
    "load": "[Run an index live](../howto/go-live.md#keep-it-up-to-date)",
    "verify": "[Audit the log](../howto/audit.md#verify-everything) and [Prove a price](../howto/prove.md)",
    **dict.fromkeys(("review", "calendar"), "[Run a review](../howto/review.md)"),
    **dict.fromkeys(("explain", "decisions"), "[Audit the log](../howto/audit.md)"),
    **dict.fromkeys(("halt", "resume", "restate", "anchor"), "[Halt or correct an index](../howto/correct.md)"),
}


def page():
    commands = get_command(app).commands
    shared = set.intersection(*({each.name for each in command.params} for command in commands.values()))
    parts = [PAGE.read_text().partition(MARK)[0] + MARK.rstrip()]
    for name, command in commands.items():
        own = [each for each in command.params if each.name not in shared]
        parts += [f"## {name}", f"{' '.join(command.help.split())}\nSee {GUIDES[name]}.", table(own)]
    parts += ["## Shared options", table([each for each in commands["run"].params if each.name in shared])]
    return "\n\n".join(filter(None, parts)) + "\n"


def table(parameters):
    rows = [f"| `{spelling(each)}` | {meaning(each)} |" for each in parameters]
    return "\n".join(["| Argument or option | Meaning |", "|---|---|", *rows]) if rows else ""


def spelling(parameter):
    placeholder = (parameter.metavar or parameter.name.upper()).replace("|", r"\|")
    if parameter.param_type_name == "argument":
        return placeholder
    flags = " / ".join([parameter.opts[0], *parameter.secondary_opts])
    return flags if parameter.is_flag else f"{flags} {placeholder}"


def meaning(parameter):
    default = f"The default is {parameter.default}." if parameter.default and parameter.default is not True else None
    assert parameter.help, f"{parameter.name} has no help"
    return " ".join(filter(None, [parameter.help, "Required." if parameter.required else default]))


if __name__ == "__main__":
    PAGE.write_text(page())
