"""Imports a user's own policy, which the config names as `module:Class`."""

import copy
import importlib
import sys
import traceback
from collections.abc import Mapping
from pathlib import Path
from types import ModuleType
from typing import Any

from aoi_adapters.config.convert import suggestion
from aoi_adapters.errors import InputError, quoted
from aoi_adapters.logs import log
from aoi_controller.plan import WorthGiver
from aoi_controller.policies import POLICIES

_added_to_path: list[str] = []


class PolicyImportError(InputError):
    """The policy cannot be found, imported or built."""


def unfit_for_policy(name: str) -> str | None:
    """Why this can be no policy's name, if it cannot."""
    module, colon, kind = name.partition(":")
    if not colon and name not in POLICIES:
        return f"unknown value {quoted(name)}; {suggestion(name, POLICIES)} (a policy of your own is module:Class)"
    if colon and (module.endswith(".py") or not all(part.isidentifier() for part in (*module.split("."), kind))):
        return f"expected module:Class with no folder and no .py, such as my_policy:Whittle, not {quoted(name)}"
    return None


class ImportedPolicy:
    """A user's class with its options: the `PolicySource` of a plan."""

    def __init__(self, name: str, options: Mapping[str, Any], *folders: Path) -> None:
        self._name, self._options = name, options
        self._folders = list(dict.fromkeys(folder.absolute() for folder in folders))
        self._kind = self._import()
        # Built now, so that bad options refuse the config. The first cell gets this one.
        self._unused = [self._new()]

    def build(self) -> WorthGiver:
        return self._unused.pop() if self._unused else self._new()

    def report_failure(self, error: BaseException) -> None:
        log.error("the policy has failed, and adaptive takes over", policy=self._name, exc_info=error)

    def _import(self) -> Any:
        module_name, _, class_name = self._name.partition(":")
        try:
            module = _module(module_name, self._folders)
        except (Exception, SystemExit) as error:
            if isinstance(error, ModuleNotFoundError) and f"{module_name}.".startswith(f"{error.name}."):
                places = " or ".join(map(str, self._folders))
                raise PolicyImportError(f"no module {module_name} is installed, or in {places}") from None
            raise PolicyImportError(f"importing {module_name} failed: {_described(error)}") from None
        if not callable(kind := getattr(module, class_name, None)):
            policies = [name for name, one in vars(module).items() if isinstance(one, type) and hasattr(one, "worth_w")]
            hint = f"; {suggestion(class_name, policies)}" if policies else ""
            raise PolicyImportError(f"{module_name} has no class {class_name}{hint}")
        return kind

    def _new(self) -> WorthGiver:
        try:
            policy: WorthGiver = self._kind(**copy.deepcopy(self._options))
        except (Exception, SystemExit) as error:
            given = "from policy.options" if self._options else "with no policy.options"
            raise PolicyImportError(f"{self._name} cannot be built {given}: {_described(error)}") from None
        if not callable(getattr(policy, "worth_w", None)):
            raise PolicyImportError(f"{self._name} has no method worth_w(self, slot)")
        return policy


def _module(name: str, folders: list[Path]) -> ModuleType:
    """A file in a folder is run afresh each time, so that a reload takes up an edit. Others are imported once."""
    # Last, so that no file there can hide a module that we need. Those of an earlier policy must not hide this one.
    sys.path[:] = [entry for entry in sys.path if entry not in _added_to_path]
    _added_to_path[:] = [str(folder) for folder in folders if str(folder) not in sys.path]
    sys.path += _added_to_path
    importlib.invalidate_caches()
    if not (path := next(filter(Path.is_file, (folder / f"{name}.py" for folder in folders)), None)):
        return importlib.import_module(name)
    # From the source, because cached bytecode misses an edit within the same second. Under a name of its own,
    # because the file may be called `random.py`.
    module = ModuleType(f"aoi_own_policy_{name}")
    module.__file__ = str(path)
    sys.modules[module.__name__] = module
    exec(compile(path.read_bytes(), path, "exec"), vars(module))
    return module


def _described(error: BaseException) -> str:
    """In one line, with the deepest place in the user's code."""
    frames = traceback.extract_tb(error.__traceback__)
    theirs = [one for one in frames if one.filename != __file__ and "importlib" not in one.filename]
    place = f" ({theirs[-1].filename}, line {theirs[-1].lineno})" if theirs else ""
    return f"{type(error).__name__}: {error}{place}"
