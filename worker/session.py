"""One command's use of the servers: reach or start them, and see that someone does the work."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field

from sqlalchemy.exc import DBAPIError

from models.errors import Unavailable
from tasks.core.database import server_words, unavailable_cause
from tasks.core.migrate import migrate, require_migrated
from tasks.core.runtime import Runtime
from tasks.processes.status import finished_among
from worker.children import Child
from worker.embedded.store import Store
from worker.settings import Settings, unknown_variables
from worker.wiring import open_runtime

_STAND_IN_SECONDS = 1


@dataclass
class Session:
    settings: Settings  # with both URLs filled in
    runtime: Runtime
    store: Store | None  # None when both servers are the user's own
    _worker: Child | None = field(default=None, init=False)

    def must_bring_worker(self) -> bool:
        return self.store is not None and not self.store.is_served()

    def see_to(self, process_id: str) -> None:
        """A small process is done here, in less time than a worker takes to start."""
        if self._worker is None:
            from tasks.deliver import deliver_here  # most commands never need it

            deliver_here(self.runtime, process_id, _STAND_IN_SECONDS)
            if finished_among(self.runtime, [process_id]):
                return
        self.start_worker()

    def start_worker(self) -> None:
        """Run a worker of our own until the session ends."""
        assert self.store is not None
        log = self.store.folder / "worker.log"
        if self._worker is None:
            self._worker = Child(self.settings, "worker", log=log)
        elif not self._worker.is_running():
            raise Unavailable(f"The worker stopped. The process is safe; see {log}.")

    def close(self) -> None:
        if self._worker is not None:
            self._worker.stop()
        self.runtime.engine.dispose()


@contextmanager
def open_session(
    settings: Settings,
    *,
    broker: bool = True,
    migrated: bool = True,
    throwaway: bool = False,
    migrating: Callable[[int, int], None] = lambda done, total: None,
    tell: Callable[[str], object] = lambda notice: None,
) -> Iterator[Session]:
    """On a database that answers. `tell` gets what a user should know, though it is no error."""
    for warning in unknown_variables():
        tell(f"Warning: {warning}")
    with reach_servers(settings, broker=broker, throwaway=throwaway) as session:
        engine = session.runtime.engine
        try:
            engine.connect().close()
        except DBAPIError as error:
            cause = unavailable_cause(error) or f"The database refused: {server_words(error)}"
            raise Unavailable(cause) from None
        if settings.database_url is None and migrated:
            if migrate(engine, rounding=settings.rounding, progress=migrating)[0] is None:
                tell(f"Made a new, empty ledger in {settings.home}. FUNDSWEEP_HOME names another.")
        elif migrated:
            require_migrated(engine)
        yield session


@contextmanager
def reach_servers(
    settings: Settings, *, broker: bool = True, throwaway: bool = False
) -> Iterator[Session]:
    """Start an embedded server for each URL that is not set. `broker` says if one is needed."""
    own_database = settings.database_url is None
    own_broker = broker and settings.broker_url is None
    with ExitStack() as stack:
        store = None
        if own_database or own_broker:
            store = Store(settings.home, throwaway=throwaway)
            stack.enter_context(store.running(postgres=own_database, valkey=own_broker))
            urls = {
                "database_url": settings.database_url or store.postgres.url(),
                "broker_url": settings.broker_url or store.valkey.url(),
            }
            settings = settings.model_copy(update=urls)
        session = Session(settings, open_runtime(settings), store)
        stack.callback(session.close)
        yield session
