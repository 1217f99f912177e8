"""The JSON of the `tenant` commands and routes."""

from tasks.tenant.connect import Connected
from tasks.tenant.reconcile import Reconciliation
from tasks.tenant.state import TenantState
from tasks.tenant.sync import Sync
from worker.documents import Document, import_document, moment


def state_document(state: TenantState) -> Document:
    pause = {
        "since": moment(state.paused_since),
        "until": moment(state.paused_until),
        "cause": state.pause_cause,
    }
    return {
        "success": True,
        "entity": state.entity,
        "url": state.url,
        "zuoraEntity": state.zuora_entity,
        "writes": state.writes,
        "connectedAt": moment(state.connected_at),
        "connectedBy": state.connected_by,
        "lastSyncAt": moment(state.synced_at),
        "syncError": state.sync_error,
        "callsInDoubt": state.calls_in_doubt,
        "fundsInDoubt": state.funds_in_doubt,
        "inDoubtSince": moment(state.in_doubt_since),
        "processesInDoubt": state.processes_in_doubt,
        "pause": pause if state.paused else None,
    }


def connected_document(connected: Connected, state: TenantState) -> Document:
    return state_document(state) | {"checks": [each._asdict() for each in connected.checks]}


def sync_document(sync: Sync) -> Document:
    """An import's, with the counts so far."""
    process = sync.process
    return import_document(sync.summary) | {
        "success": process.error is None,
        "dryRun": False,
        "processId": process.id,
        "status": process.status,
        "full": sync.full,
        "fundsRead": sync.funds_read,
        "error": process.error,
    }


def reconciliation_document(found: Reconciliation) -> Document:
    names = ("fundId", "cause", "message", "field", "here", "tenant")
    return {
        "success": not found.differing,
        "entity": found.entity,
        "compared": found.compared,
        "differing": found.differing,
        "differences": [dict(zip(names, each, strict=True)) for each in found.differences],
    }
