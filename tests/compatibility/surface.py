"""What outside programs can rely on, as plain data, and which differences would break them."""

import dis
import inspect
import itertools
from importlib import import_module

import typer

from build_reference import has_public_signature, is_ours, members, parameters, public_modules
from recurva import cli


def python_names():
    """For each public name, its kind and, if it can be called, its parameters."""
    names = {}
    for module in public_modules():
        for key in module.__all__:
            name, thing = f"{module.__name__}.{key}", getattr(module, key)
            if inspect.isclass(thing):
                names |= _class_entries(thing, name)
            else:
                names[name] = {"parameters": parameters(thing)} if callable(thing) else {"value": repr(thing)}
    return names


def _class_entries(kind, name):
    bases = [base.__name__ for base in kind.__mro__[1:-1] if base.__module__ == "builtins"]
    entries = {name: {"parameters": parameters(kind)} if has_public_signature(kind) else {}}
    entries |= {f"{name} is a {base}": {} for base in bases}
    entries |= {f"{name}.{key}": {"readable": True} for key in sorted(_attributes(kind))}
    for key, member in members(kind).items():
        if callable(getattr(kind, key)):
            entries[f"{name}.{key}"] = {"parameters": parameters(getattr(kind, key))}
        else:
            entries[f"{name}.{key}"] = {"readable": True} | (
                {"writable": True} if getattr(member, "fset", None) else {}
            )
    for key in ("__call__", "__contains__", "__enter__", "__getitem__", "__iter__", "__len__"):
        if is_ours(getattr(kind, key, None)):
            entries[f"{name}.{key}"] = {}
    return entries


def _attributes(kind):
    """The public names that a class declares, or that its methods assign on `self`."""
    found = set()
    for base in filter(is_ours, kind.__mro__):
        found.update(inspect.get_annotations(base))
        for method in filter(inspect.isfunction, vars(base).values()):
            for owner, store in itertools.pairwise(dis.get_instructions(method)):
                if store.opname == "STORE_ATTR" and "self" in owner.argrepr.split()[-1:]:
                    found.add(store.argval)
    return {key for key in found if not key.startswith("_")}


def command_options():
    """For each spelling of each option, and each place for an argument, what it takes."""
    entries = {}
    root = typer.main.get_command(cli._app())
    for name in cli._COMMANDS:
        command = root
        for word in name.split():
            command = command.commands[word]
        entries |= _command_entries(name, map(_typer_option, command.params))
    for name, module in cli._PLAIN_COMMANDS.items():
        actions = import_module(module, cli.__name__).parser()._actions
        entries |= _command_entries(name, map(_argparse_option, actions))
    return entries


def _typer_option(option):
    flags = [flag for flag in (*option.opts, *option.secondary_opts) if flag.startswith("-")]
    values = 0 if getattr(option, "is_flag", False) else option.nargs
    facts = {"values": "any" if values < 0 else values, "required": option.required}
    if option.multiple:
        facts["repeats"] = True
    if "|" in (option.metavar or "") and option.metavar.islower():
        facts["choices"] = sorted(option.metavar.split("|"))
    return flags, facts | {"default": str(getattr(option.default, "value", option.default))}


def _argparse_option(action):
    values = {None: 1, "*": "any"}.get(action.nargs, action.nargs)
    facts = {
        "values": values,
        "required": action.required and values != "any",
        "default": str(action.default),
    }
    return action.option_strings, facts


def _command_entries(command, options):
    entries, place = {f"recurva {command}": {}}, 0
    for flags, facts in options:
        place += not flags
        entries |= {f"recurva {command} {flag}": facts for flag in flags or [f"<{place}>"]}
    return entries


def breaks(before, now):
    """One line for each difference that would break a program written against `before`."""
    lines = [f"{name} is gone" for name in before if name not in now]
    for name, facts in now.items():
        if name in before:
            lines += [
                f"{name}: {fact} was {old}, and is now {facts.get(fact)}"
                for fact, old in before[name].items()
                if fact not in facts or not _still_holds(fact, old, facts[fact])
            ]
        elif facts.get("required") and name.rpartition(" ")[0] in before:
            lines.append(f"{name} is new and required")
    return lines


def _still_holds(fact, old, new):
    if fact == "choices":
        return set(old) <= set(new)
    if fact == "required":
        return old or not new
    if fact != "parameters":
        return old == new
    (old_places, old_all), (new_places, new_all) = _split(old), _split(new)
    kept = all(key in new_all and default in ("", new_all[key]) for key, default in old_all.items())
    optional = all(default or key in old_all or key.startswith("*") for key, default in new_all.items())
    return kept and new_places[: len(old_places)] == old_places and optional


def _split(parts):
    """The names that can be given by position, and every name's default, which is "" if it has none."""
    defaults = dict(part.partition("=")[::2] for part in parts)
    names = list(defaults)
    end = next((k for k, key in enumerate(names) if key.startswith("*")), len(names))
    has_rest = end < len(names) and names[end].count("*") == 1 and names[end] != "*"
    defaults.pop("*", None)
    return names[: end + has_rest], defaults
