"""Mirrors of a Zuora tenant."""

from alembic import op

revision = "0005"
down_revision = "0004"

_COLUMNS = """
LOCK batch, process, entity;

ALTER TABLE batch ADD lane TEXT COLLATE "C";
ALTER TABLE process ADD error TEXT COLLATE "C", DROP CONSTRAINT process_kind,
    ADD CONSTRAINT process_kind CHECK ((kind, action) IN (
        ('deplete', 'deplete'), ('expire', 'expire'), ('sweep', 'expire'), ('reverse', 'reverse'),
        ('requeue', 'deplete'), ('requeue', 'expire'), ('requeue', 'reverse'), ('void', 'void'),
        ('requeue', 'void'), ('sync', 'sync')));
"""

_TABLES = """
CREATE TABLE tenant (
    entity TEXT COLLATE "C" NOT NULL,
    url TEXT COLLATE "C" NOT NULL,
    zuora_entity TEXT COLLATE "C",
    identity TEXT[] NOT NULL,
    page_size BIGINT NOT NULL,
    connected_at TIMESTAMP WITH TIME ZONE DEFAULT now() NOT NULL,
    connected_by TEXT COLLATE "C" NOT NULL,
    synced_at TIMESTAMP WITH TIME ZONE,
    synced_through TIMESTAMP WITH TIME ZONE,
    restored_at TIMESTAMP WITH TIME ZONE,
    closed_periods DATERANGE[] NOT NULL,
    periods_read_at TIMESTAMP WITH TIME ZONE DEFAULT now() NOT NULL,
    stamp TEXT[],
    CONSTRAINT tenant_pkey PRIMARY KEY (entity),
    CONSTRAINT tenant_entity_fkey FOREIGN KEY(entity) REFERENCES entity (id)
);

CREATE TABLE tenant_job (
    process_key BIGINT NOT NULL,
    import_key BIGINT,
    summary JSONB,
    scan JSONB,
    CONSTRAINT tenant_job_pkey PRIMARY KEY (process_key),
    CONSTRAINT tenant_job_process_fkey FOREIGN KEY(process_key) REFERENCES process (key)
);

CREATE TABLE tenant_call (
    key TEXT COLLATE "C" NOT NULL,
    body TEXT COLLATE "C" NOT NULL,
    created_at TIMESTAMP WITH TIME ZONE DEFAULT now() NOT NULL,
    tenant_time TIMESTAMP WITH TIME ZONE NOT NULL,
    sends BIGINT DEFAULT '0' NOT NULL,
    sent_at TIMESTAMP WITH TIME ZONE DEFAULT now() NOT NULL,
    open BOOLEAN DEFAULT 'true' NOT NULL,
    CONSTRAINT tenant_call_pkey PRIMARY KEY (key)
);

CREATE TABLE tenant_intent (
    fund_key BIGINT NOT NULL,
    batch_key BIGINT NOT NULL,
    call_key TEXT COLLATE "C" NOT NULL,
    opened_at TIMESTAMP WITH TIME ZONE DEFAULT now() NOT NULL,
    adopted BOOLEAN DEFAULT 'false' NOT NULL,
    balance NUMERIC NOT NULL,
    changed_at TIMESTAMP WITH TIME ZONE NOT NULL,
    read_at TIMESTAMP WITH TIME ZONE NOT NULL,
    user_id TEXT COLLATE "C",
    doubts BIGINT DEFAULT '0' NOT NULL,
    said TEXT COLLATE "C",
    message TEXT COLLATE "C",
    CONSTRAINT tenant_intent_pkey PRIMARY KEY (fund_key),
    CONSTRAINT tenant_intent_said CHECK (said IN ('success', 'failed', 'failed again')),
    CONSTRAINT tenant_intent_tenant_call_fkey FOREIGN KEY(call_key) REFERENCES tenant_call (key)
);
CREATE INDEX tenant_intent_batch ON tenant_intent (batch_key);
CREATE INDEX tenant_intent_call ON tenant_intent (call_key);

CREATE TABLE tenant_depletion (
    fund_key BIGINT NOT NULL,
    id TEXT COLLATE "C" NOT NULL,
    quantity NUMERIC NOT NULL,
    created_at TIMESTAMP WITH TIME ZONE NOT NULL,
    booked_at TIMESTAMP WITH TIME ZONE DEFAULT now() NOT NULL,
    CONSTRAINT tenant_depletion_pkey PRIMARY KEY (fund_key, id)
);

CREATE TABLE tenant_slot (
    number BIGINT NOT NULL,
    holder TEXT COLLATE "C" NOT NULL,
    expires_at TIMESTAMP WITH TIME ZONE NOT NULL,
    CONSTRAINT tenant_slot_pkey PRIMARY KEY (number)
);

CREATE TABLE tenant_pause (
    url TEXT COLLATE "C" NOT NULL,
    since TIMESTAMP WITH TIME ZONE DEFAULT now() NOT NULL,
    until TIMESTAMP WITH TIME ZONE NOT NULL,
    limited BOOLEAN NOT NULL,
    cause TEXT COLLATE "C" NOT NULL,
    CONSTRAINT tenant_pause_pkey PRIMARY KEY (url)
);
"""


def upgrade() -> None:
    op.execute(_COLUMNS)
    op.execute(_TABLES)
