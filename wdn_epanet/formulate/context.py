"""What every step of a formulation shares: looking up IDs, reading each table once, and collecting faults."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol, TypeVar

import numpy as np

from wdn_epanet.formulate.picking import Picker
from wdn_epanet.model.arrays import Bools
from wdn_epanet.model.errors import Fault, InputError, suggest
from wdn_epanet.model.network import LinkKind, Network, NodeKind
from wdn_epanet.model.problem import LimitValues
from wdn_epanet.model.units import Kind
from wdn_epanet.study.blocks import PumpBlock, Selection
from wdn_epanet.study.catalogue import Catalogue, read_catalogue
from wdn_epanet.study.node_table import NodeTable, read_node_table
from wdn_epanet.study.plant_tables import PumpList, TankList
from wdn_epanet.study.quantities import Quantity, to_si
from wdn_epanet.study.schema import Study
from wdn_epanet.study.sources import File, FrameCopy
from wdn_epanet.study.validation import block_place

_List = TypeVar("_List", PumpList, TankList)
_MAX_COMPARISONS = 500_000  # of unknown IDs with known ones, which keeps suggestions to a second or two


class _HasId(Protocol):
    @property
    def id(self) -> str: ...


_Block = TypeVar("_Block", bound=_HasId)


class Findings:
    """Faults and notes, each once, in the order in which they were found."""

    def __init__(self, study: Study) -> None:
        self.study = study
        self.faults: dict[Fault, None] = {}
        self.notes: dict[str, None] = {}

    def fault(self, place: str, cause: str, remedy: str, file: str | None = None) -> None:
        self.faults[Fault(self.study.file_name if file is None else file, place, cause, remedy)] = None

    def note(self, *sentences: str) -> None:
        self.notes.update(dict.fromkeys(sentences))

    @contextmanager
    def collecting(self) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            self.faults.update(dict.fromkeys(error.faults))


@dataclass(frozen=True, eq=False)
class Elements:
    """The nodes or links that a key may name."""

    noun: str
    ids: tuple[str, ...]
    index: Mapping[str, int]
    tags: Mapping[int, str]
    allowed: Bools
    kind_of: Callable[[int], str]
    are_links: bool = False

    @cached_property
    def by_tag(self) -> dict[str, list[int]]:
        tagged = defaultdict(list)
        for element, tag in sorted(self.tags.items()):
            if self.allowed[element]:
                tagged[tag].append(element)
        return dict(tagged)


class Context(Findings):
    """In a stage before the last, a block may name or pick elements that only the `later` network has."""

    def __init__(self, study: Study, network: Network, later: Network | None = None) -> None:
        super().__init__(study)
        self.later = later
        self.network = network
        self.junctions = self._nodes("junction", ~network.is_source)
        self.sources = self._nodes("tank or reservoir", network.is_source)
        self.tanks = self._nodes("tank", network.node_kind == NodeKind.TANK)
        self.links = self.some_links("link", np.ones(network.link_count, bool))
        self.pipes = self.some_links("pipe", network.is_pipe)
        self.pumps = self.some_links("pump", network.link_kind == LinkKind.PUMP)
        self._catalogues: dict[File | FrameCopy, Catalogue | None] = {}
        self._node_tables: dict[File | FrameCopy, NodeTable] = {}
        self._plant_tables: dict[tuple[object, File | FrameCopy], Any] = {}
        self.table_doubts: dict[str, None] = {}
        self._comparisons = 0
        self.has_ratings = False  # some pipe may be laid in a size that has one
        self.pump_limits: LimitValues = {}  # which hold in every load but that at rest

    def si(self, value: Quantity, kind: Kind) -> float:
        return to_si(value, kind, self.network.units)

    def find(self, elements: Elements, name: str, place: str) -> int | None:
        """Return an ID's index, or None after recording why it cannot be used."""
        index = elements.index.get(name)
        remedy = f"Use the ID of a {elements.noun}"
        if (
            index is None
            and self.later
            and name in (self.later.link_index if elements.are_links else self.later.node_index)
        ):
            return None
        if index is None:
            self._comparisons += len(elements.ids)
            known = np.flatnonzero(elements.allowed) if self._comparisons <= _MAX_COMPARISONS else ()
            nearest = suggest(name, (elements.ids[each] for each in known), remedy)
            self.fault(place, f"The model has no {elements.noun} '{name}'", nearest)
        elif not elements.allowed[index]:
            self.fault(place, f"'{name}' is a {elements.kind_of(index)}, not a {elements.noun}", remedy)
            return None
        return index

    def find_all(self, elements: Elements, names: Iterable[str], place: str) -> list[int]:
        found = (self.find(elements, name, place) for name in dict.fromkeys(names))
        return [index for index in found if index is not None]

    def values(self, elements: Elements, values: Mapping[str, Quantity], kind: Kind, place: str) -> dict[int, float]:
        """Turn a table of IDs and values into one of indices and SI values."""
        found = ((self.find(elements, name, place), value) for name, value in values.items())
        return {index: self.si(value, kind) for index, value in found if index is not None}

    def listed(self, key: str, blocks: Sequence[_Block], elements: Elements) -> list[tuple[int, _Block, str]]:
        """Return each block's element, the block and its place."""
        placed = ((block, block_place(key, number, block.id)) for number, block in enumerate(blocks))
        return self._found(placed, elements)

    def listed_pumps(self) -> list[tuple[int, PumpBlock, str]]:
        """Likewise, with a block of its own for each of several `ids`."""
        placed = (
            (block.model_copy(update={"id": name}), block_place("pumps", number, block.id or None))
            for number, block in enumerate(self.study.pumps)
            for name in block.names
        )
        return self._found(placed, self.pumps)

    def _found(self, placed: Iterable[tuple[_Block, str]], elements: Elements) -> list[tuple[int, _Block, str]]:
        found = []
        seen = set()
        for block, place in placed:
            if block.id in seen:
                self.fault(place, f"'{block.id}' is listed twice", "Keep one block for it")
            elif (index := self.find(elements, block.id, f"{place}, id")) is not None:
                found.append((index, block, place))
            seen.add(block.id)
        return found

    def select(self, elements: Elements, block: Selection, place: str) -> list[int]:
        """Return what a block picks by `ids` or `tag`, or else all the elements, as narrowed by its `where`."""
        named = self._named(elements, block, place)
        if not (block.where and named):
            return named
        picker = Picker(self.network, elements.are_links, elements.noun, self.study.file_name, f"{place}, where")
        with suppress(InputError) if self.later else self.collecting():
            return picker.narrowed(named, block.where)
        return []

    def _named(self, elements: Elements, block: Selection, place: str) -> list[int]:
        if block.ids is not None and block.tag is not None:
            self.fault(place, "The block has both ids and tag", "Keep one, or write two blocks")
        if block.ids is not None:
            return self.find_all(elements, block.ids, f"{place}, ids")
        if block.tag is None:
            return np.flatnonzero(elements.allowed).tolist()
        if block.tag not in elements.by_tag and not self.later:
            remedy = suggest(block.tag, elements.by_tag, "Use a tag from the model's [TAGS]")
            self.fault(f"{place}, tag", f"No {elements.noun} has the tag '{block.tag}'", remedy)
        return elements.by_tag.get(block.tag, [])

    def catalogue(self, source: File | FrameCopy) -> Catalogue | None:
        """Return None if the catalogue has faults."""
        if source not in self._catalogues:
            self._catalogues[source] = None
            with self.collecting():
                names = (name for block in self.study.pipes for name in block.sizes or ())
                self._catalogues[source] = catalogue = read_catalogue(source, self.network, names)
                self._take_remarks(catalogue)
        return self._catalogues[source]

    def plant_table(self, read: Callable[[File | FrameCopy, Network], _List], source: File | FrameCopy) -> _List | None:
        """Return None if a list of pumps or of tanks has faults."""
        if (read, source) not in self._plant_tables:
            self._plant_tables[read, source] = None
            with self.collecting():
                self._plant_tables[read, source] = table = read(source, self.network)
                self._take_remarks(table)
        return self._plant_tables[read, source]

    def node_table(self, source: File | FrameCopy | None) -> NodeTable:
        """Return an empty table if there is none or it has faults."""
        if source is None:
            return NodeTable({}, {})
        if source not in self._node_tables:
            self._node_tables[source] = NodeTable({}, {})
            with self.collecting():
                self._node_tables[source] = table = read_node_table(source, self.network)
                self._take_remarks(table)
        return self._node_tables[source]

    def _take_remarks(self, table: Catalogue | PumpList | TankList | NodeTable) -> None:
        self.note(*table.notes)
        self.table_doubts.update(dict.fromkeys(table.doubts))

    def _nodes(self, noun: str, allowed: Bools) -> Elements:
        network = self.network

        def kind_of(node: int) -> str:
            return NodeKind(network.node_kind[node]).name.lower()

        return Elements(noun, network.node_ids, network.node_index, network.node_tags, allowed, kind_of)

    def some_links(self, noun: str, allowed: Bools) -> Elements:
        network = self.network

        def kind_of(link: int) -> str:
            return {LinkKind.PIPE: "pipe", LinkKind.PUMP: "pump"}.get(network.link_kind[link], "valve")

        return Elements(noun, network.link_ids, network.link_index, network.link_tags, allowed, kind_of, are_links=True)


def listing(ids: tuple[str, ...], indices: Iterable[int], most: int = 10) -> str:
    """Name the first few of some nodes or links."""
    names = [f"'{ids[index]}'" for index in indices]
    return ", ".join(names[:most]) + (f" and {len(names) - most:,} more" if len(names) > most else "")
