"""What holds for the partition and coupling files of the call that opened a network.

They are read deep inside a method, which is given the network but not the options for reading.
"""

import os
from dataclasses import dataclass, field
from weakref import WeakKeyDictionary

from bigmlcd.formats.options import ReadOptions, TextOptions
from bigmlcd.options.declaring import declared
from bigmlcd.store.network import Network


@dataclass
class CurrentCall:
    text: TextOptions = field(default_factory=TextOptions)
    has_shown_order: bool = False


_calls: WeakKeyDictionary[Network, CurrentCall] = WeakKeyDictionary()


def names_files(parameters: object) -> bool:
    """Tell whether a method's parameters name a file."""
    for name, found in declared(type(parameters)).items() if parameters else ():
        value = getattr(parameters, name)
        is_path = found.kind.is_path and isinstance(value, str | os.PathLike)
        if is_path and value not in found.kind.words:
            return True
    return False


def begin_call(network: Network, reading: ReadOptions) -> Network:
    _calls[network] = CurrentCall(side_text(reading.encoding, reading.decimal))
    return network


def current_call(network: Network | None) -> CurrentCall:
    return CurrentCall() if network is None else _calls.setdefault(network, CurrentCall())


def side_text(encoding: str | None, decimal: str | None = None) -> TextOptions:
    """The options may be meant for the network alone, so a file that is UTF-8 is read as such."""
    return TextOptions(decimal=decimal, other_encoding=encoding)
