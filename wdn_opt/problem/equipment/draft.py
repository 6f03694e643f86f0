"""A network's text while candidates are added to it, and what every kind of decision looks up."""

from collections.abc import Collection, Iterable

from wdn_opt.errors import InputError, listing, suggestion
from wdn_opt.network.inp import Line
from wdn_opt.network.model import Candidates, Network
from wdn_opt.problem.config import Config
from wdn_opt.problem.config.catalogues import Catalogue

_NOUNS = {"tanks": "tank", "sites": "junction", "valves": "valve"}


class Draft:
    def __init__(self, config: Config, network: Network, notes: list[str]) -> None:
        self.config, self.network, self.inp, self.notes = config, network, network.inp, notes
        self.nodes, self.links = set(network.node_ids), set(network.link_ids)
        self.candidates = Candidates()
        self.duplicate_of: dict[str, str] = {}  # by pump: the ID of one that may stand beside it
        self.ratings: dict[str, list[float | None]] = {}  # kW by pump and model, where stated

    def add(self, section: str, lines: Iterable[Line]) -> None:
        self.inp = self.inp.appended(section, lines)

    def candidate(self, **names: Iterable[str]) -> None:
        joined = {key: getattr(self.candidates, key).union(more) for key, more in names.items()}
        self.candidates = self.candidates._replace(**joined)

    def with_duplicate(self, pump: str) -> list[str]:
        return [pump, self.duplicate_of[pump]] if pump in self.duplicate_of else [pump]

    def catalogue(self, name: str | None, key: str, place: str = "catalogue") -> Catalogue:
        return self.config.catalogue(name, key, place)

    def chosen(
        self,
        key: str,
        names: list[str] | None,
        known: Collection[str],
        unfit: Collection[str] = (),
        why: tuple[str, str] = ("", ""),
    ) -> list[str]:
        """`why` is the reason that some are unfit, and the remedy. "all" passes over those."""
        noun, is_all = _NOUNS.get(key, "pump"), names == ["all"]
        chosen = list(dict.fromkeys(known if is_all else names or ()))
        if not known:
            raise InputError(f"{key}: the network has no {noun}. Remove this decision.")
        for name in chosen:
            if name not in known:
                advice = suggestion(name, [*known, "all"])
                raise InputError(f"{key}: the network has no {noun} '{name}'. {advice}")
        if barred := [name for name in chosen if name in unfit]:
            subject = f"each of the {noun}s" if len(barred) > 1 else noun
            reason = f"{subject} {listing(barred)} {why[0]}"
            if not is_all or barred == chosen:
                raise InputError(f"{key}: {reason}. {why[1]}.")
            self.notes.append(f"{reason}, so it is left as it is")
        return [name for name in chosen if name not in unfit]
