"""What the trigger holds on board, and the settings that take it from one state to another."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Self

from retrigger.errors import InputError
from retrigger.frozen import Frozen, hash_content
from retrigger.instrument.catalogue import Catalogue, Source
from retrigger.parameters.model import ParameterSet
from retrigger.telecommand.dictionary import Dictionary
from retrigger.telecommand.efficiency_runs import Run, onboard_runs
from retrigger.telecommand.leaves import Value, flatten
from retrigger.telecommand.rounding import round_catalogue, round_parameters


class Configuration(Frozen):
    """Everything that a run is told, ground-only parameters included."""

    parameters: ParameterSet
    catalogue: Catalogue = Catalogue()

    def rounded(self, dictionary: Dictionary) -> "Configuration":
        return Configuration(
            parameters=round_parameters(self.parameters, dictionary),
            catalogue=round_catalogue(self.catalogue, dictionary),
        )


@dataclass(frozen=True)
class SetParameter:
    """One value, such as an element of a table of thresholds."""

    leaf: str
    value: Value


@dataclass(frozen=True)
class SetPixel:
    """A pixel joins the excluded ones, or leaves them."""

    pixel: tuple[int, int]
    excluded: bool


@dataclass(frozen=True)
class SetSource:
    """A source is added to the catalogue, replaced or removed."""

    name: str
    source: Source | None  # None removes it


@dataclass(frozen=True)
class SetEfficiency:
    """A run of pixels along a row of one strip's efficiency table."""

    strip: int
    row: int
    column: int
    values: Run


@dataclass(frozen=True)
class ClearPixels:
    """No pixel is excluded any more: how a whole list begins."""


@dataclass(frozen=True)
class ClearSources:
    """The catalogue is emptied: how a whole catalogue begins."""


Setting = SetParameter | SetPixel | SetSource | SetEfficiency | ClearPixels | ClearSources


@dataclass(frozen=True)
class OnboardState:
    """The part of a configuration that lives on board. Sources go by name, not by order."""

    values: Mapping[str, Value]
    excluded: frozenset[tuple[int, int]]
    sources: Mapping[str, Source]
    efficiency: Mapping[tuple[int, int, int], Run]
    """By strip, row and first column. Runs of ones are left out."""

    @classmethod
    def of(cls, configuration: Configuration, dictionary: Dictionary) -> Self:
        values = flatten(configuration.parameters)
        excluded = configuration.parameters.pixels.excluded if dictionary.excluded_pixels else ()
        sources = {source.name: source for source in configuration.catalogue.sources}
        if len(sources) < len(configuration.catalogue.sources):
            raise InputError("The catalogue", "two sources have one name", "Name them apart.")
        sent = {leaf: values[leaf] for leaf in dictionary.slots}
        efficiency = onboard_runs(configuration.parameters, dictionary.efficiency_tables)
        return cls(sent, frozenset(excluded), sources, efficiency)

    @property
    def content_hash(self) -> str:
        sources = {name: source.hashed_content() for name, source in self.sources.items()}
        content: list[object] = [dict(self.values), sorted(self.excluded), sources]
        if self.efficiency:  # or the hash of every stored state would change
            content.append(sorted(self.efficiency.items()))
        return hash_content(content)

    def settings_to(self, target: "OnboardState") -> list[Setting]:
        """The fewest settings. Removals come first, so that a table never overflows midway."""
        values, sources = target.values.items(), sorted(target.sources.items())
        return [
            *(SetParameter(leaf, value) for leaf, value in values if value != self.values[leaf]),
            *(SetPixel(pixel, False) for pixel in sorted(self.excluded - target.excluded)),
            *(SetPixel(pixel, True) for pixel in sorted(target.excluded - self.excluded)),
            *(SetSource(name, None) for name in sorted(self.sources.keys() - target.sources)),
            *(SetSource(name, new) for name, new in sources if new != self.sources.get(name)),
            *self._runs_to(target),
        ]

    def _runs_to(self, target: "OnboardState") -> list[SetEfficiency]:
        reset = {place: (1.0,) * len(run) for place, run in self.efficiency.items()}
        return [
            SetEfficiency(*place, run)
            for place, run in sorted((reset | dict(target.efficiency)).items())
            if run != self.efficiency.get(place)
        ]

    def after(self, settings: Iterable[Setting]) -> "OnboardState":
        values, excluded, sources = dict(self.values), set(self.excluded), dict(self.sources)
        efficiency = dict(self.efficiency)
        for setting in settings:
            match setting:
                case SetParameter(leaf, value):
                    values[leaf] = value
                case SetPixel(pixel, is_excluded):
                    (excluded.add if is_excluded else excluded.discard)(pixel)
                case SetSource(name, None):
                    sources.pop(name, None)
                case SetSource(name, Source() as source):
                    sources[name] = source
                case ClearPixels():
                    excluded.clear()
                case ClearSources():
                    sources.clear()
                case SetEfficiency(strip, row, column, run):
                    efficiency[strip, row, column] = run
        efficiency = {place: run for place, run in efficiency.items() if set(run) != {1}}
        return OnboardState(values, frozenset(excluded), sources, efficiency)
