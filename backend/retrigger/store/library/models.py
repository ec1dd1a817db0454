"""Each row holds one immutable description, found again by the hash of its content."""

from functools import cached_property

from sqlalchemy import ForeignKey
from sqlalchemy.orm import Mapped, mapped_column, relationship

from retrigger.instrument.catalogue import Catalogue
from retrigger.instrument.model import Instrument
from retrigger.parameters.model import ParameterSet
from retrigger.store.accounts.models import User
from retrigger.store.base import Base, CreatedAt, JsonObject, PrimaryKey


class LibraryRow(Base):
    """Something immutable that a run is configured with."""

    __abstract__ = True

    id: Mapped[PrimaryKey] = mapped_column(sort_order=-1)
    name: Mapped[str]
    content_hash: Mapped[str] = mapped_column(unique=True)
    content: Mapped[JsonObject] = mapped_column(deferred=True)
    builtin: Mapped[bool] = mapped_column(default=False)
    created_at: Mapped[CreatedAt]


class InstrumentRow(LibraryRow):
    """A saved instrument description."""

    __tablename__ = "instruments"

    camera: Mapped[str]
    """The name inside the description, which its variants (another mask, another axis) share."""
    stand_in: Mapped[bool]

    @cached_property
    def instrument(self) -> Instrument:
        return Instrument.model_validate(self.content)


class CatalogueRow(LibraryRow):
    """A saved catalogue of known sources."""

    __tablename__ = "catalogues"

    source_count: Mapped[int]

    @cached_property
    def catalogue(self) -> Catalogue:
        return Catalogue.model_validate(self.content)


class ParameterSetRow(LibraryRow):
    """A saved parameter set."""

    __tablename__ = "parameter_sets"

    description: Mapped[str]
    processing_hash: Mapped[str]
    standing: Mapped[bool] = mapped_column(default=False)
    """Whether it is run on every pass that reaches the inbox."""
    parent_id: Mapped[int | None] = mapped_column(
        ForeignKey("parameter_sets.id", ondelete="SET NULL")
    )
    author_id: Mapped[int | None] = mapped_column(ForeignKey("users.id"))

    author: Mapped[User | None] = relationship()

    @cached_property
    def parameters(self) -> ParameterSet:
        return ParameterSet.model_validate(self.content)
