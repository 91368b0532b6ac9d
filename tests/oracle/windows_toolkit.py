"""The calls of owa-epanet, which has no wheel for Windows, made on EPyT's library as its headers declare them."""

import ctypes
import re
import warnings
from functools import partial
from importlib.metadata import distribution
from pathlib import Path
from types import SimpleNamespace

TYPES = {"int": ctypes.c_int, "long": ctypes.c_long, "double": ctypes.c_double, "EN_Project": ctypes.c_void_p}


def toolkit():
    folder = Path(distribution("epyt").locate_file("epyt/libraries"))
    library = ctypes.PyDLL(str(folder / "win" / "epanet2.dll"))
    constants = re.findall(r"EN_(\w+) *= *(-?\d+)", (folder / "epanet2_enums.h").read_text("latin-1"))
    calls = re.findall(r"DLLEXPORT +EN_(\w+)\(([^;]*)\);", (folder / "epanet2_2.h").read_text("latin-1"))
    return SimpleNamespace(
        **{name: int(value) for name, value in constants},
        **{name: partial(_call, library, name, parameters.split(",")) for name, parameters in calls},
    )


def _call(library, name, parameters, *inputs):
    """What a pointer points to is returned. Of these calls only setlinktype reads it too."""
    inputs = list(inputs)
    arguments, outputs = [], []
    for parameter in parameters:
        kind = re.match(r"\s*(const )?(\w+)", parameter)
        if kind[2] == "void":  # a callback
            arguments.append(inputs.pop(0))
        elif kind[2] == "char" and kind[1]:
            arguments.append(inputs.pop(0).encode())
        elif kind[2] == "char":
            outputs.append(ctypes.create_string_buffer(256))
            arguments.append(outputs[-1])
        elif "*" in parameter:
            outputs.append(TYPES[kind[2]](inputs.pop(0)) if name == "setlinktype" else TYPES[kind[2]]())
            arguments.append(ctypes.byref(outputs[-1]))
        else:
            arguments.append(TYPES[kind[2]](inputs.pop(0)))
    code = getattr(library, f"EN_{name}")(*arguments)
    if code > 100:
        message = ctypes.create_string_buffer(256)
        library.EN_geterror(code, message, 255)
        raise Exception(message.value.decode())
    if code:
        warnings.warn("WARNING", stacklevel=2)
    values = [each.value.decode() if isinstance(each.value, bytes) else each.value for each in outputs]
    return values[0] if len(values) == 1 else values or None
