"""What covermap adds to click: help on one screen, and a warning of an option that is given twice."""

import copy

import click

from covermap.inputs.raw_settings import SITE, SITE_DEFAULTS, TOP, Key, option_keys

_REPEATABLE = ("paths", "names", "texts_by_name", "numbers_by_name")
_METAVARS = {"number": "X", "integer": "N", "path": "PATH", "paths": "PATH", "numbers": "X,X,..."}
_HEADINGS = {TOP: "Sites and preset", SITE_DEFAULTS: "[site_defaults], for --site and for what a site list lacks"}
_BRIEF_CHOICES = 4
_COLUMN = 24

# What `--help` lists of the settings, by command, after those that all commands share.
_SHARED = "sites dem clutter legend preset"
_RADIO = "site height_m frequency_mhz eirp_dbm"
_RECEIVER = "rx_height_m rx_threshold_dbm"
_MAP = f"{_RADIO} radius_km resolution_m model {_RECEIVER} layers"
_COMMON = {
    "run": f"{_MAP} rx_min_sinr_db two_way demand",
    "serve": f"{_RADIO} radius_km rx_threshold_dbm demand",
    "check": _MAP,
    "init": _MAP,
    "link": f"{_RADIO} model {_RECEIVER}",
    "points": f"radius_km {_RECEIVER} rx_gain_dbi two_way",
    "network": "frequency_mhz eirp_dbm gain_dbi radius_km rx_threshold_dbm",
    "calibrate": "model rx_height_m rx_gain_dbi",
    "plan": "radius_km resolution_m rx_threshold_dbm demand two_way",
    "optimise": "resolution_m rx_min_sinr_db demand",
}
# The endings of those own options that it leaves to `--help-all`.
_RARE = ("--threads", "--memory-gb", "--tile-size", "--workers", "--scheduler", "-sheet", "-encoding", "-ignore-column")


class Setting(click.Option):
    """An option for a key of the project file. It is listed by section, not in click's one long list."""

    def get_help_record(self, ctx: click.Context) -> None:
        return None


def is_repeatable(key: Key) -> bool:
    return key is SITE or key.spec.kind in _REPEATABLE


def add_help(command: click.Command) -> click.Command:
    """`--help` shows a command's examples and common options on one screen, and `--help-all` every option."""
    if not any(param.name == "help_all" for param in command.params):
        for flags, text in ((["-h", "--help"], "Show this help."), (["--help-all"], "Show every option.")):
            command.params.append(
                click.Option(flags, is_flag=True, is_eager=True, expose_value=False, callback=_show, help=text)
            )
    return command


def _show(context: click.Context, option: click.Parameter, wanted: bool) -> None:
    if not wanted or context.resilient_parsing:
        return
    command, formatter = context.command, context.make_formatter()
    has_settings = any(isinstance(param, Setting) for param in command.params)
    brief = has_settings and option.name == "help"
    command.format_usage(context, formatter)
    command.format_help_text(context, formatter)
    options = [param for param in command.params if isinstance(param, click.Option)]
    records = [param.get_help_record(context) for param in options if not (brief and param.opts[-1].endswith(_RARE))]
    with formatter.section("Options"):
        formatter.write_dl([record for record in records if record], col_max=_COLUMN)
    if brief:
        common = [option_keys()[name] for name in f"{_SHARED} {_COMMON[str(command.name)]}".split()]
        _write_keys(formatter, "Common settings, which override the project file", common, True)
    elif has_settings:
        formatter.write_paragraph()
        formatter.write_text(
            "Each option below is also a key of the project file, in the section shown, and overrides it. "
            "A switch has an opposite that begins with --no-."
        )
        sections: dict[str, list[Key]] = {TOP: [], SITE_DEFAULTS: []}
        for key in option_keys().values():
            sections.setdefault(key.section, []).append(key)
        for section, keys in sections.items():
            _write_keys(formatter, _HEADINGS.get(section, f"[{section}]"), keys, False)
    click.echo(formatter.getvalue().rstrip("\n"))
    context.exit()


def _write_keys(formatter: click.HelpFormatter, heading: str, keys: list[Key], brief: bool) -> None:
    with formatter.section(heading):
        formatter.write_dl([(_usage(key).ljust(_COLUMN), _description(key, brief)) for key in keys], col_max=_COLUMN)


def _usage(key: Key) -> str:
    kind = key.spec.kind
    if kind == "flag":
        return key.flag
    if kind.endswith("by_name"):
        return f"{key.flag} NAME=VALUE"
    return f"{key.flag} {'LAT,LON' if key is SITE else _METAVARS.get(kind, 'NAME' if key.spec.choices else 'TEXT')}"


def _description(key: Key, brief: bool) -> str:
    parts = [key.spec.help]
    if choices := [choice for choice in key.spec.choices if f"'{choice}'" not in key.spec.help]:
        choices = [*choices[:_BRIEF_CHOICES], "..."] if brief and len(choices) > _BRIEF_CHOICES else choices
        parts.append(f"{'Any' if key.spec.kind == 'names' else 'One'} of: {', '.join(choices).removesuffix('.')}.")
    if is_repeatable(key) and not brief:
        parts.append("Repeatable.")
    if key.default not in (None, (), {}) and key.default is not False:
        parts.append(f"[default: {key.default:g}]" if isinstance(key.default, float) else f"[default: {key.default}]")
    return " ".join(parts)


def check_repeats(command: click.Command, arguments: list[str], parent: click.Context) -> None:
    """Of an option that takes one value and is given two, click would silently keep the last.

    Scripts override a setting that way, so it only gets a warning. A second receiver is a question left unanswered.
    """
    typed = {argument.partition("=")[0] for argument in arguments}
    collecting = [
        copy.copy(param)
        for param in command.params
        if not isinstance(param, Setting) or typed.intersection(param.opts + param.secondary_opts)
    ]
    for copied in collecting:
        copied.multiple = isinstance(copied, click.Option)
    stand_in = click.Command(command.name, params=collecting)
    context = click.Context(stand_in, parent, command.name, resilient_parsing=True)  # other faults are reported later
    given = stand_in.make_parser(context).parse_args(list(arguments))[0]
    for option in command.params:
        values = None if option.multiple or not isinstance(option, click.Option) else given.get(option.name or "")
        if isinstance(values, list) and len(values := list(dict.fromkeys(values))) > 1:
            flag = max(option.opts, key=len)
            if option.secondary_opts:
                problem = f"{flag} and {option.secondary_opts[0]} are both given"
            else:
                problem = f"{flag} takes one value, but is given {' and '.join(map(repr, values[:5]))}"
            if flag == "--to":
                remedy = "Keep one, or run the command once for each."
                raise click.UsageError(f"{problem}. {remedy}", click.Context(command, parent, command.name))
            click.echo(f"Warning: {problem}. The last counts.", err=True)
