from datetime import datetime
from enum import StrEnum

from sqlalchemy import ForeignKey, Index, text
from sqlalchemy.orm import Mapped, mapped_column, relationship

from retrigger.store.base import Base, CreatedAt, PrimaryKey


class Role(StrEnum):
    """Each role may do all that the ones before it may."""

    VIEWER = "viewer"
    SCIENTIST = "scientist"
    APPROVER = "approver"
    ADMIN = "admin"


class CredentialKind(StrEnum):
    """The ways of proving who one is, besides a password."""

    SESSION = "session"
    TOKEN = "token"
    LINK = "link"


class User(Base):
    """Users are deactivated and never deleted, so that what they signed keeps its author."""

    __tablename__ = "users"
    __table_args__ = (Index("uq_users_name", text("lower(name)"), unique=True),)

    id: Mapped[PrimaryKey]
    name: Mapped[str]
    role: Mapped[str]
    password_hash: Mapped[str | None]
    active: Mapped[bool] = mapped_column(default=True)
    created_at: Mapped[CreatedAt]

    @property
    def has_password(self) -> bool:
        return self.password_hash is not None

    def has_role(self, role: str) -> bool:
        order = list(Role)
        return order.index(Role(self.role)) >= order.index(Role(role))


class Credential(Base):
    """A browser session, an API token or a one-time link. Only the secret's hash is kept."""

    __tablename__ = "credentials"

    id: Mapped[PrimaryKey]
    user_id: Mapped[int] = mapped_column(ForeignKey("users.id"), index=True)
    kind: Mapped[str]
    name: Mapped[str]
    secret_hash: Mapped[str] = mapped_column(unique=True)
    created_at: Mapped[CreatedAt]
    expires_at: Mapped[datetime | None]
    last_used_at: Mapped[datetime | None]

    user: Mapped[User] = relationship(lazy="joined", innerjoin=True)


class LoginAttempt(Base):
    """A password attempt that has not succeeded."""

    __tablename__ = "login_attempts"

    id: Mapped[PrimaryKey]
    name: Mapped[str] = mapped_column(index=True)
    address: Mapped[str] = mapped_column(index=True)
    created_at: Mapped[CreatedAt]
