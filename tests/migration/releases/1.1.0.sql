SET statement_timeout = 0;
SET lock_timeout = 0;
SET idle_in_transaction_session_timeout = 0;
SET client_encoding = 'UTF8';
SET standard_conforming_strings = on;
SELECT pg_catalog.set_config('search_path', '', false);
SET check_function_bodies = false;
SET xmloption = content;
SET client_min_messages = warning;
SET row_security = off;
CREATE FUNCTION public.check_daily_consumption_links() RETURNS trigger
    LANGUAGE plpgsql
    SET enable_seqscan TO 'off'
    SET enable_hashjoin TO 'on'
    SET enable_nestloop TO 'off'
    SET enable_mergejoin TO 'off'
    SET enable_bitmapscan TO 'off'
    SET jit TO 'off'
    AS $$
BEGIN
    
    IF EXISTS (
        SELECT FROM added AS child WHERE (child.fund_key) IS NOT NULL AND NOT EXISTS (
            SELECT FROM (SELECT key FROM fund WHERE key = ANY(ARRAY(SELECT fund_key FROM added AS child)) OFFSET 0) AS parent
            WHERE (key) = (child.fund_key)))
    THEN
        RAISE EXCEPTION 'A row of % names no row of fund.', TG_TABLE_NAME
            USING ERRCODE = 'foreign_key_violation';
    END IF;
    RETURN NULL;
END $$;
CREATE FUNCTION public.check_fund_links() RETURNS trigger
    LANGUAGE plpgsql
    SET enable_seqscan TO 'off'
    SET enable_hashjoin TO 'on'
    SET enable_nestloop TO 'off'
    SET enable_mergejoin TO 'off'
    SET enable_bitmapscan TO 'off'
    SET jit TO 'off'
    AS $$
BEGIN
    
    IF EXISTS (
        SELECT FROM added AS child WHERE (child.balance_key, child.start_date, child.end_date) IS NOT NULL AND NOT EXISTS (
            SELECT FROM (SELECT balance_key, start_date, end_date FROM period_summary WHERE balance_key = ANY(ARRAY(SELECT balance_key FROM added AS child)) OFFSET 0) AS parent
            WHERE (balance_key, start_date, end_date) = (child.balance_key, child.start_date, child.end_date)))
    THEN
        RAISE EXCEPTION 'A row of % names no row of period_summary.', TG_TABLE_NAME
            USING ERRCODE = 'foreign_key_violation';
    END IF;
    RETURN NULL;
END $$;
CREATE FUNCTION public.check_fund_profile_links() RETURNS trigger
    LANGUAGE plpgsql
    SET enable_seqscan TO 'off'
    SET enable_hashjoin TO 'on'
    SET enable_nestloop TO 'off'
    SET enable_mergejoin TO 'off'
    SET enable_bitmapscan TO 'off'
    SET jit TO 'off'
    AS $$
BEGIN
    
    IF EXISTS (
        SELECT FROM added AS child WHERE (child.key) IS NOT NULL AND NOT EXISTS (
            SELECT FROM (SELECT key FROM fund WHERE key = ANY(ARRAY(SELECT key FROM added AS child)) OFFSET 0) AS parent
            WHERE (key) = (child.key)))
    THEN
        RAISE EXCEPTION 'A row of % names no row of fund.', TG_TABLE_NAME
            USING ERRCODE = 'foreign_key_violation';
    END IF;
    RETURN NULL;
END $$;
CREATE FUNCTION public.check_fund_transaction_links() RETURNS trigger
    LANGUAGE plpgsql
    SET enable_seqscan TO 'off'
    SET enable_hashjoin TO 'on'
    SET enable_nestloop TO 'off'
    SET enable_mergejoin TO 'off'
    SET enable_bitmapscan TO 'off'
    SET jit TO 'off'
    AS $$
BEGIN
    
    IF EXISTS (
        SELECT FROM added AS child WHERE (child.fund_key) IS NOT NULL AND NOT EXISTS (
            SELECT FROM (SELECT key FROM fund WHERE key = ANY(ARRAY(SELECT fund_key FROM added AS child)) OFFSET 0) AS parent
            WHERE (key) = (child.fund_key)))
    THEN
        RAISE EXCEPTION 'A row of % names no row of fund.', TG_TABLE_NAME
            USING ERRCODE = 'foreign_key_violation';
    END IF;
    IF EXISTS (
        SELECT FROM added AS child WHERE (child.process_key, child.position) IS NOT NULL AND NOT EXISTS (
            SELECT FROM (SELECT process_key, position FROM result WHERE process_key = ANY(ARRAY(SELECT process_key FROM added AS child)) AND position = ANY(ARRAY(SELECT position FROM added AS child)) OFFSET 0) AS parent
            WHERE (process_key, position) = (child.process_key, child.position)))
    THEN
        RAISE EXCEPTION 'A row of % names no row of result.', TG_TABLE_NAME
            USING ERRCODE = 'foreign_key_violation';
    END IF;
    IF EXISTS (
        SELECT FROM added AS child WHERE (child.reverses) IS NOT NULL AND NOT EXISTS (
            SELECT FROM (SELECT key FROM fund_transaction WHERE key = ANY(ARRAY(SELECT reverses FROM added AS child)) OFFSET 0) AS parent
            WHERE (key) = (child.reverses)))
    THEN
        RAISE EXCEPTION 'A row of % names no row of fund_transaction.', TG_TABLE_NAME
            USING ERRCODE = 'foreign_key_violation';
    END IF;
    RETURN NULL;
END $$;
CREATE FUNCTION public.check_moved_fund() RETURNS trigger
    LANGUAGE plpgsql
    SET enable_seqscan TO 'off'
    SET enable_hashjoin TO 'on'
    SET enable_nestloop TO 'off'
    SET enable_mergejoin TO 'off'
    SET enable_bitmapscan TO 'off'
    SET jit TO 'off'
    AS $$
BEGIN
    
    IF EXISTS (
        SELECT FROM (SELECT NEW.*) AS child WHERE (child.balance_key, child.start_date, child.end_date) IS NOT NULL AND NOT EXISTS (
            SELECT FROM (SELECT balance_key, start_date, end_date FROM period_summary WHERE balance_key = ANY(ARRAY(SELECT balance_key FROM (SELECT NEW.*) AS child)) OFFSET 0) AS parent
            WHERE (balance_key, start_date, end_date) = (child.balance_key, child.start_date, child.end_date)))
    THEN
        RAISE EXCEPTION 'A row of % names no row of period_summary.', TG_TABLE_NAME
            USING ERRCODE = 'foreign_key_violation';
    END IF;
    RETURN NULL;
END $$;
CREATE FUNCTION public.check_period_summary_links() RETURNS trigger
    LANGUAGE plpgsql
    SET enable_seqscan TO 'off'
    SET enable_hashjoin TO 'on'
    SET enable_nestloop TO 'off'
    SET enable_mergejoin TO 'off'
    SET enable_bitmapscan TO 'off'
    SET jit TO 'off'
    AS $$
BEGIN
    
    IF EXISTS (
        SELECT FROM added AS child WHERE (child.balance_key) IS NOT NULL AND NOT EXISTS (
            SELECT FROM (SELECT key FROM prepaid_balance WHERE key = ANY(ARRAY(SELECT balance_key FROM added AS child)) OFFSET 0) AS parent
            WHERE (key) = (child.balance_key)))
    THEN
        RAISE EXCEPTION 'A row of % names no row of prepaid_balance.', TG_TABLE_NAME
            USING ERRCODE = 'foreign_key_violation';
    END IF;
    RETURN NULL;
END $$;
CREATE FUNCTION public.check_prepaid_balance_links() RETURNS trigger
    LANGUAGE plpgsql
    SET enable_seqscan TO 'off'
    SET enable_hashjoin TO 'on'
    SET enable_nestloop TO 'off'
    SET enable_mergejoin TO 'off'
    SET enable_bitmapscan TO 'off'
    SET jit TO 'off'
    AS $$
BEGIN
    
    IF EXISTS (
        SELECT FROM added AS child WHERE (child.entity) IS NOT NULL AND NOT EXISTS (
            SELECT FROM (SELECT id FROM entity WHERE id = ANY(ARRAY(SELECT entity FROM added AS child)) OFFSET 0) AS parent
            WHERE (id) = (child.entity)))
    THEN
        RAISE EXCEPTION 'A row of % names no row of entity.', TG_TABLE_NAME
            USING ERRCODE = 'foreign_key_violation';
    END IF;
    RETURN NULL;
END $$;
CREATE FUNCTION public.check_result_links() RETURNS trigger
    LANGUAGE plpgsql
    SET enable_seqscan TO 'off'
    SET enable_hashjoin TO 'on'
    SET enable_nestloop TO 'off'
    SET enable_mergejoin TO 'off'
    SET enable_bitmapscan TO 'off'
    SET jit TO 'off'
    AS $$
BEGIN
    
    IF EXISTS (
        SELECT FROM added AS child WHERE (child.process_key) IS NOT NULL AND NOT EXISTS (
            SELECT FROM (SELECT key FROM process WHERE key = ANY(ARRAY(SELECT process_key FROM added AS child)) OFFSET 0) AS parent
            WHERE (key) = (child.process_key)))
    THEN
        RAISE EXCEPTION 'A row of % names no row of process.', TG_TABLE_NAME
            USING ERRCODE = 'foreign_key_violation';
    END IF;
    RETURN NULL;
END $$;
CREATE FUNCTION public.keep_name() RETURNS trigger
    LANGUAGE plpgsql
    AS $$
BEGIN
    INSERT INTO former_name (balance_key, through, entity, account_name, account_number)
    SELECT OLD.key, closed_through, id, OLD.account_name, OLD.account_number
    FROM entity WHERE id = OLD.entity AND closed_through IS NOT NULL ON CONFLICT DO NOTHING;
    RETURN NULL;
END $$;
CREATE FUNCTION public.keep_product() RETURNS trigger
    LANGUAGE plpgsql
    AS $$
BEGIN
    INSERT INTO former_product (fund_key, through, entity, product)
    SELECT OLD.key, closed_through, id, coalesce(OLD.product_name, OLD.product_id, '')
    FROM entity WHERE id = OLD.entity AND closed_through IS NOT NULL ON CONFLICT DO NOTHING;
    RETURN NULL;
END $$;
CREATE FUNCTION public.place_event() RETURNS trigger
    LANGUAGE plpgsql
    SET lock_timeout TO '0'
    AS $$
BEGIN
    PERFORM pg_advisory_xact_lock(x'66756E6400000002'::bigint);
    UPDATE event SET position = (SELECT coalesce(max(position), 0) + 1 FROM event)
    WHERE key = NEW.key;
    RETURN NULL;
END $$;
CREATE FUNCTION public.refuse_change() RETURNS trigger
    LANGUAGE plpgsql
    AS $$
BEGIN
    RAISE EXCEPTION USING MESSAGE = TG_TABLE_NAME || ' is append-only',
        ERRCODE = 'integrity_constraint_violation';
END $$;
CREATE FUNCTION public.refuse_closed_periods() RETURNS trigger
    LANGUAGE plpgsql
    AS $$
DECLARE
    latest date := (SELECT max(closed_through) FROM entity);
BEGIN
    IF current_setting('transaction_isolation') <> 'read committed' THEN
        RAISE EXCEPTION 'Post at the isolation level READ COMMITTED, or a close could be missed.';
    END IF;
    IF latest IS NOT NULL AND EXISTS (
        SELECT FROM posted t WHERE CASE WHEN coalesce(t.moved_to, t.accounting_date) <= latest
        THEN coalesce(t.moved_to, t.accounting_date) <= (
            SELECT e.closed_through FROM fund f JOIN prepaid_balance b ON b.key = f.balance_key
            JOIN entity e ON e.id = b.entity WHERE f.key = t.fund_key) END)
    THEN
        RAISE EXCEPTION 'Nothing can be posted in a closed period.' USING ERRCODE = '53F01';
    END IF;
    RETURN NULL;
END $$;
CREATE FUNCTION public.refuse_release_1_0() RETURNS trigger
    LANGUAGE plpgsql
    AS $$
DECLARE
    wrong boolean := true;
BEGIN
    IF TG_TABLE_NAME = 'batch' THEN
        wrong := EXISTS (
            SELECT FROM process p WHERE key = NEW.process_key AND (
                action NOT IN ('deplete', 'expire', 'reverse') OR void_as IS NOT NULL
                OR overrides IS NOT NULL
                OR EXISTS (SELECT FROM entity WHERE mirror AND id = coalesce(p.entity, id))));
    ELSIF TG_TABLE_NAME = 'fund_transaction' THEN
        wrong := NEW.type NOT IN ('DRAWDOWN', 'DEPLETION', 'DEPLETION_REVERSAL') OR EXISTS (
            SELECT FROM fund f JOIN prepaid_balance b ON b.key = f.balance_key
            JOIN entity e ON e.id = b.entity
            WHERE f.key = NEW.fund_key AND (
                e.mirror OR f.voided > 0
                OR f.balance = 0 AND f.consumption_amount <> coalesce(f.rounded_price, f.price)
                OR NEW.type = 'DEPLETION'
                    AND (f.rollover_due OR NEW.accounting_date >= '9998-12-31')));
    END IF;
    IF wrong THEN
        RAISE EXCEPTION 'fundsweep 1.0.0 would get this write wrong. Upgrade this process.'
            USING ERRCODE = '53F02';
    END IF;
    RETURN NULL;
END $$;
CREATE FUNCTION public.refuse_unlinking() RETURNS trigger
    LANGUAGE plpgsql
    AS $$
BEGIN
    RAISE EXCEPTION 'A row of % is never deleted, and its keys never change.', TG_TABLE_NAME
        USING ERRCODE = 'foreign_key_violation';
END $$;
CREATE FUNCTION public.standing(origin bigint) RETURNS bigint
    LANGUAGE plpgsql STABLE STRICT
    AS $$
DECLARE
    reversal bigint;
BEGIN
    WHILE origin IS NOT NULL LOOP
        reversal := (SELECT key FROM fund_transaction WHERE reverses = origin);
        EXIT WHEN reversal IS NULL;
        origin := (SELECT key FROM fund_transaction WHERE reverses = reversal);
    END LOOP;
    RETURN origin;
END $$;
SET default_tablespace = '';
SET default_table_access_method = heap;
CREATE TABLE public.access_token (
    jti text NOT NULL COLLATE pg_catalog."C",
    client_id text NOT NULL COLLATE pg_catalog."C",
    digest text NOT NULL COLLATE pg_catalog."C",
    expires_at timestamp with time zone NOT NULL
);
CREATE TABLE public.alembic_version (
    version_num character varying(32) NOT NULL
);
CREATE TABLE public.batch (
    key bigint NOT NULL,
    process_key bigint NOT NULL,
    first_position bigint NOT NULL,
    size bigint NOT NULL,
    fund_ids text[],
    fund_keys bigint[],
    quantities numeric[],
    amounts numeric[],
    dates date[],
    reverses bigint[],
    plan_after bigint[],
    state text DEFAULT 'waiting'::text NOT NULL COLLATE pg_catalog."C",
    due_at timestamp with time zone DEFAULT now() NOT NULL,
    overdue_at timestamp with time zone,
    attempts bigint DEFAULT '0'::bigint NOT NULL,
    strikes bigint DEFAULT '0'::bigint NOT NULL,
    server_started_at timestamp with time zone,
    done_at timestamp with time zone,
    success bigint DEFAULT '0'::bigint NOT NULL,
    failed bigint DEFAULT '0'::bigint NOT NULL,
    skipped bigint DEFAULT '0'::bigint NOT NULL,
    codes jsonb,
    recognized jsonb,
    voided jsonb,
    lane text COLLATE pg_catalog."C",
    CONSTRAINT batch_done CHECK (((state = 'done'::text) = (done_at IS NOT NULL))),
    CONSTRAINT batch_size CHECK (((size <= 100) AND (num_nonnulls(fund_ids, fund_keys, plan_after) = 1) AND (size = COALESCE(cardinality(fund_ids), cardinality(fund_keys), 0)) AND (((success + failed) + skipped) <= size))),
    CONSTRAINT batch_state CHECK ((state = ANY (ARRAY['waiting'::text, 'sent'::text, 'running'::text, 'done'::text])))
);
ALTER TABLE ONLY public.batch ALTER COLUMN fund_ids SET STORAGE EXTERNAL;
ALTER TABLE public.batch ALTER COLUMN key ADD GENERATED BY DEFAULT AS IDENTITY (
    SEQUENCE NAME public.batch_key_seq
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1
);
CREATE TABLE public.client (
    id text NOT NULL COLLATE pg_catalog."C",
    name text NOT NULL COLLATE pg_catalog."C",
    role text NOT NULL COLLATE pg_catalog."C",
    entities text[] NOT NULL,
    orgs text[] NOT NULL,
    secret_digest text NOT NULL COLLATE pg_catalog."C",
    created_at timestamp with time zone DEFAULT now() NOT NULL,
    revoked_at timestamp with time zone,
    CONSTRAINT client_entities CHECK ((cardinality(entities) > 0)),
    CONSTRAINT client_role CHECK ((role = ANY (ARRAY['read'::text, 'operate'::text])))
);
CREATE TABLE public.closed_day (
    close_key bigint NOT NULL,
    day date NOT NULL,
    org text NOT NULL COLLATE pg_catalog."C",
    currency text NOT NULL COLLATE pg_catalog."C",
    funded numeric NOT NULL,
    used numeric NOT NULL,
    breakage numeric NOT NULL,
    voided numeric NOT NULL,
    escheated numeric NOT NULL,
    adjusted numeric NOT NULL
);
CREATE TABLE public.conflict (
    key bigint NOT NULL,
    import_key bigint NOT NULL,
    fund_key bigint,
    fund_id text NOT NULL COLLATE pg_catalog."C",
    entity text NOT NULL COLLATE pg_catalog."C",
    org text NOT NULL COLLATE pg_catalog."C",
    cause text NOT NULL COLLATE pg_catalog."C",
    detail text NOT NULL COLLATE pg_catalog."C",
    source_updated_at timestamp with time zone,
    settled_by bigint,
    dismissed_at timestamp with time zone,
    dismissed_by text COLLATE pg_catalog."C",
    dismissal text COLLATE pg_catalog."C",
    CONSTRAINT conflict_dismissal CHECK ((num_nulls(dismissed_at, dismissed_by, dismissal) = ANY (ARRAY[0, 3])))
);
ALTER TABLE public.conflict ALTER COLUMN key ADD GENERATED BY DEFAULT AS IDENTITY (
    SEQUENCE NAME public.conflict_key_seq
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1
);
CREATE TABLE public.daily_consumption (
    fund_key bigint NOT NULL,
    accounting_date date NOT NULL,
    quantity numeric NOT NULL,
    amount numeric NOT NULL
);
CREATE TABLE public.dismissal (
    key bigint NOT NULL,
    actor text NOT NULL COLLATE pg_catalog."C",
    reason text NOT NULL COLLATE pg_catalog."C",
    created_at timestamp with time zone DEFAULT now() NOT NULL,
    process_key bigint NOT NULL,
    funds bigint NOT NULL
);
ALTER TABLE public.dismissal ALTER COLUMN key ADD GENERATED BY DEFAULT AS IDENTITY (
    SEQUENCE NAME public.dismissal_key_seq
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1
);
CREATE TABLE public.dismissed_failure (
    process_key bigint NOT NULL,
    "position" bigint NOT NULL,
    dismissal_key bigint NOT NULL
);
CREATE TABLE public.fund_transaction (
    key bigint NOT NULL,
    fund_key bigint NOT NULL,
    process_key bigint,
    "position" bigint,
    reverses bigint,
    created_at timestamp with time zone DEFAULT now() NOT NULL,
    accounting_date date NOT NULL,
    type text NOT NULL COLLATE pg_catalog."C",
    amount numeric NOT NULL,
    balance numeric NOT NULL,
    recognized numeric NOT NULL,
    actor text NOT NULL COLLATE pg_catalog."C",
    import_key bigint,
    moved_to date,
    price_change numeric,
    value_change numeric,
    void_as text COLLATE pg_catalog."C",
    CONSTRAINT fund_transaction_bounds CHECK ((balance >= (0)::numeric)),
    CONSTRAINT fund_transaction_shape CHECK (((num_nulls(process_key, "position") <> 1) AND ((process_key IS NULL) OR (import_key IS NULL)) AND ((void_as IS NOT NULL) = (type ~~ 'VOID%'::text)) AND (moved_to > accounting_date) AND
CASE
    WHEN (type = ANY (ARRAY['DEPLETION'::text, 'VOID'::text])) THEN ((amount < (0)::numeric) AND ((reverses IS NULL) = (import_key IS NULL)) AND (num_nulls(process_key, import_key) = 1))
    WHEN (type = ANY (ARRAY['DEPLETION_REVERSAL'::text, 'VOID_REVERSAL'::text])) THEN ((amount > (0)::numeric) AND (reverses IS NOT NULL) AND (num_nulls(process_key, import_key) = 1))
    ELSE ((num_nulls(process_key, reverses) = 2) AND
    CASE type
        WHEN 'PREPAYMENT'::text THEN (amount >= (0)::numeric)
        WHEN 'DRAWDOWN'::text THEN (amount < (0)::numeric)
        ELSE (type = ANY (ARRAY['PREPAYMENT_ADJUSTMENT'::text, 'DRAWDOWN_ADJUSTMENT'::text]))
    END)
END))
);
CREATE VIEW public.done_here AS
 SELECT t.key,
    t.fund_key,
    t.process_key,
    t.type,
    t.accounting_date,
    t.amount,
    t.recognized,
    t.value_change,
    t.void_as
   FROM public.fund_transaction t
  WHERE
        CASE t.type
            WHEN 'DRAWDOWN'::text THEN ((t.import_key IS NULL) AND (t.created_at <> ( SELECT fund_transaction.created_at
               FROM public.fund_transaction
              WHERE ((fund_transaction.fund_key = t.fund_key) AND (fund_transaction.type = 'PREPAYMENT'::text))
             LIMIT 1)))
            ELSE ((t.type = ANY (ARRAY['DEPLETION'::text, 'VOID'::text])) AND (( SELECT true
               FROM public.fund_transaction
              WHERE (fund_transaction.reverses = t.key)) IS NULL))
        END;
CREATE TABLE public.entity (
    id text NOT NULL COLLATE pg_catalog."C",
    every_seconds bigint DEFAULT '900'::bigint NOT NULL,
    grace_seconds bigint DEFAULT '21600'::bigint NOT NULL,
    next_sweep_at timestamp with time zone,
    last_sweep_at timestamp with time zone,
    last_sweep_process_id text COLLATE pg_catalog."C",
    schedule_changed_by text COLLATE pg_catalog."C",
    closed_through date,
    mirror boolean DEFAULT false NOT NULL,
    tenant_writes boolean DEFAULT false NOT NULL,
    CONSTRAINT entity_schedule CHECK (((every_seconds > 0) AND (grace_seconds >= 0)))
);
CREATE TABLE public.event (
    key bigint NOT NULL,
    "position" bigint,
    id text NOT NULL COLLATE pg_catalog."C",
    type text NOT NULL COLLATE pg_catalog."C",
    created_at timestamp with time zone DEFAULT now() NOT NULL,
    actor text NOT NULL COLLATE pg_catalog."C",
    entity text COLLATE pg_catalog."C",
    orgs text[],
    data jsonb NOT NULL
);
ALTER TABLE public.event ALTER COLUMN key ADD GENERATED BY DEFAULT AS IDENTITY (
    SEQUENCE NAME public.event_key_seq
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1
);
CREATE TABLE public.expiry_notice (
    entity text NOT NULL COLLATE pg_catalog."C",
    given_on date NOT NULL
);
CREATE TABLE public.follow_up (
    process_key bigint NOT NULL,
    "position" bigint NOT NULL,
    child_key bigint NOT NULL,
    child_position bigint NOT NULL
);
CREATE TABLE public.fund (
    key bigint NOT NULL,
    balance_key bigint NOT NULL,
    start_date date NOT NULL,
    end_date date NOT NULL,
    updated_at timestamp with time zone NOT NULL,
    touched boolean DEFAULT false NOT NULL,
    funded numeric DEFAULT '0'::numeric NOT NULL,
    balance numeric DEFAULT '0'::numeric NOT NULL,
    expired numeric DEFAULT '0'::numeric NOT NULL,
    price numeric NOT NULL,
    consumption_amount numeric DEFAULT '0'::numeric NOT NULL,
    kind text NOT NULL COLLATE pg_catalog."C",
    source_type text NOT NULL COLLATE pg_catalog."C",
    billing_timing text NOT NULL COLLATE pg_catalog."C",
    updated_by text NOT NULL COLLATE pg_catalog."C",
    hold_reason text COLLATE pg_catalog."C",
    held_by text COLLATE pg_catalog."C",
    held_at timestamp with time zone,
    rollover_due boolean DEFAULT false NOT NULL,
    voided numeric DEFAULT '0'::numeric NOT NULL,
    voided_amount numeric DEFAULT '0'::numeric NOT NULL,
    rounded_price numeric,
    CONSTRAINT fund_bounds CHECK ((((0)::numeric <= LEAST(balance, expired, voided)) AND (((balance + expired) + voided) <= funded))),
    CONSTRAINT fund_figures CHECK ((((0)::numeric <= LEAST(price, consumption_amount)) AND (GREATEST(funded, price) < '10000000000000'::numeric) AND (GREATEST(min_scale(funded), min_scale(balance), min_scale(price)) <= 9))),
    CONSTRAINT fund_hold CHECK ((num_nulls(hold_reason, held_by, held_at) = ANY (ARRAY[0, 3]))),
    CONSTRAINT fund_terms CHECK (((kind = ANY (ARRAY['unit'::text, 'currency'::text])) AND (billing_timing = ANY (ARRAY['IN_ADVANCE'::text, 'IN_ARREARS'::text]))))
);
CREATE TABLE public.fund_profile (
    key bigint NOT NULL,
    balance_key bigint NOT NULL,
    priority bigint NOT NULL,
    created_at timestamp with time zone NOT NULL,
    source_updated_at timestamp with time zone,
    charge_segment_number bigint,
    id text COLLATE pg_catalog."C",
    entity text NOT NULL COLLATE pg_catalog."C",
    org text NOT NULL COLLATE pg_catalog."C",
    created_by text NOT NULL COLLATE pg_catalog."C",
    product_id text COLLATE pg_catalog."C",
    product_name text COLLATE pg_catalog."C",
    product_rate_plan_id text COLLATE pg_catalog."C",
    product_rate_plan_name text COLLATE pg_catalog."C",
    product_rate_plan_charge_id text COLLATE pg_catalog."C",
    product_rate_plan_charge_name text COLLATE pg_catalog."C",
    rate_plan_id text COLLATE pg_catalog."C",
    rate_plan_name text COLLATE pg_catalog."C",
    rate_plan_charge_id text COLLATE pg_catalog."C",
    rate_plan_charge_name text COLLATE pg_catalog."C",
    withdrawn_id text COLLATE pg_catalog."C",
    subscription_number text COLLATE pg_catalog."C",
    echoed_balance numeric,
    CONSTRAINT fund_profile_named CHECK (((id IS NULL) <> (withdrawn_id IS NULL))),
    CONSTRAINT fund_profile_priority CHECK ((priority > 0))
);
CREATE TABLE public.process (
    key bigint NOT NULL,
    id text NOT NULL COLLATE pg_catalog."C",
    kind text NOT NULL COLLATE pg_catalog."C",
    action text NOT NULL COLLATE pg_catalog."C",
    parent_key bigint,
    entity text COLLATE pg_catalog."C",
    orgs text[],
    through date,
    account_id text COLLATE pg_catalog."C",
    reason text COLLATE pg_catalog."C",
    rounding text NOT NULL COLLATE pg_catalog."C",
    bulk boolean NOT NULL,
    actor text NOT NULL COLLATE pg_catalog."C",
    track_id text COLLATE pg_catalog."C",
    created_at timestamp with time zone DEFAULT now() NOT NULL,
    cancelled_at timestamp with time zone,
    cancelled_by text COLLATE pg_catalog."C",
    today date,
    void_as text COLLATE pg_catalog."C",
    overrides text[],
    end_logged boolean DEFAULT false NOT NULL,
    error text COLLATE pg_catalog."C",
    CONSTRAINT process_kind CHECK ((((((((((((kind = 'deplete'::text) AND (action = 'deplete'::text)) OR ((kind = 'expire'::text) AND (action = 'expire'::text))) OR ((kind = 'sweep'::text) AND (action = 'expire'::text))) OR ((kind = 'reverse'::text) AND (action = 'reverse'::text))) OR ((kind = 'requeue'::text) AND (action = 'deplete'::text))) OR ((kind = 'requeue'::text) AND (action = 'expire'::text))) OR ((kind = 'requeue'::text) AND (action = 'reverse'::text))) OR ((kind = 'void'::text) AND (action = 'void'::text))) OR ((kind = 'requeue'::text) AND (action = 'void'::text))) OR ((kind = 'sync'::text) AND (action = 'sync'::text)))),
    CONSTRAINT process_parent CHECK (((parent_key IS NOT NULL) = (kind = ANY (ARRAY['requeue'::text, 'reverse'::text])))),
    CONSTRAINT process_reason CHECK (((reason IS NOT NULL) = (action = ANY (ARRAY['reverse'::text, 'void'::text])))),
    CONSTRAINT process_through CHECK (((through IS NOT NULL) = (action = 'expire'::text))),
    CONSTRAINT process_void_as CHECK ((void_as = ANY (ARRAY['refund'::text, 'escheat'::text, 'rollover'::text, 'error'::text])))
);
CREATE TABLE public.result (
    process_key bigint NOT NULL,
    "position" bigint NOT NULL,
    fund_key bigint,
    attempts bigint NOT NULL,
    decided_at timestamp with time zone DEFAULT now() NOT NULL,
    status text NOT NULL COLLATE pg_catalog."C",
    code text NOT NULL COLLATE pg_catalog."C",
    message text COLLATE pg_catalog."C",
    fund_id text COLLATE pg_catalog."C",
    quantity numeric,
    amount numeric,
    deplete_date date,
    reverses bigint,
    CONSTRAINT result_code CHECK (((status = 'success'::text) = (code = ANY (ARRAY['DEPLETED'::text, 'REVERSED'::text, 'VOIDED'::text])))),
    CONSTRAINT result_fund CHECK (((fund_id IS NOT NULL) OR (fund_key IS NOT NULL))),
    CONSTRAINT result_status CHECK ((status = ANY (ARRAY['success'::text, 'failed'::text, 'skipped'::text])))
);
CREATE VIEW public.failure AS
 SELECT r.process_key,
    r."position",
    r.code,
        CASE
            WHEN ( SELECT true
               FROM public.follow_up u
              WHERE ((u.process_key = r.process_key) AND (u."position" = r."position"))) THEN 'requeued'::text
            WHEN ( SELECT true
               FROM public.dismissed_failure d
              WHERE ((d.process_key = r.process_key) AND (d."position" = r."position"))) THEN 'dismissed'::text
            WHEN ((r.code <> 'ZERO_BALANCE'::text) AND (r.reverses IS NULL) AND ( SELECT ((fund.balance = (0)::numeric) AND ((fund.expired + fund.voided) > (0)::numeric))
               FROM public.fund
              WHERE (fund.key = COALESCE(r.fund_key, ( SELECT min(n.key) AS min
                       FROM public.fund_profile n
                      WHERE ((n.id = r.fund_id) AND ( SELECT ((n.entity = COALESCE(p.entity, n.entity)) AND ((p.orgs IS NULL) OR (n.org = ANY (p.orgs))))
                               FROM public.process p
                              WHERE (p.key = r.process_key)))
                     HAVING (count(*) = 1)))))) THEN 'settled'::text
            ELSE 'open'::text
        END AS state
   FROM public.result r
  WHERE (r.status = 'failed'::text);
CREATE TABLE public.former_name (
    balance_key bigint NOT NULL,
    through date NOT NULL,
    entity text NOT NULL COLLATE pg_catalog."C",
    account_name text COLLATE pg_catalog."C",
    account_number text COLLATE pg_catalog."C"
);
CREATE TABLE public.former_product (
    fund_key bigint NOT NULL,
    through date NOT NULL,
    entity text NOT NULL COLLATE pg_catalog."C",
    product text NOT NULL COLLATE pg_catalog."C"
);
CREATE TABLE public.fund_import (
    key bigint NOT NULL,
    id text NOT NULL COLLATE pg_catalog."C",
    entity text COLLATE pg_catalog."C",
    orgs text[],
    actor text NOT NULL COLLATE pg_catalog."C",
    created_at timestamp with time zone DEFAULT now() NOT NULL,
    file_name text COLLATE pg_catalog."C",
    sha256 text COLLATE pg_catalog."C",
    options jsonb NOT NULL,
    counts jsonb,
    posted_after bigint DEFAULT '0'::bigint NOT NULL,
    posted_through bigint DEFAULT '0'::bigint NOT NULL,
    undone_at timestamp with time zone,
    undone_by text COLLATE pg_catalog."C",
    undo_reason text COLLATE pg_catalog."C",
    CONSTRAINT fund_import_undo CHECK ((num_nulls(undone_at, undone_by, undo_reason) = ANY (ARRAY[0, 3])))
);
ALTER TABLE public.fund_import ALTER COLUMN key ADD GENERATED BY DEFAULT AS IDENTITY (
    SEQUENCE NAME public.fund_import_key_seq
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1
);
ALTER TABLE public.fund ALTER COLUMN key ADD GENERATED BY DEFAULT AS IDENTITY (
    SEQUENCE NAME public.fund_key_seq
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1
);
ALTER TABLE public.fund_transaction ALTER COLUMN key ADD GENERATED BY DEFAULT AS IDENTITY (
    SEQUENCE NAME public.fund_transaction_key_seq
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1
);
CREATE TABLE public.heartbeat (
    role text NOT NULL COLLATE pg_catalog."C",
    name text NOT NULL COLLATE pg_catalog."C",
    seen_at timestamp with time zone DEFAULT now() NOT NULL
);
CREATE TABLE public.idempotency_key (
    owner text NOT NULL COLLATE pg_catalog."C",
    key text NOT NULL COLLATE pg_catalog."C",
    fingerprint text NOT NULL COLLATE pg_catalog."C",
    reply text COLLATE pg_catalog."C",
    created_at timestamp with time zone DEFAULT now() NOT NULL
);
CREATE TABLE public.import_change (
    import_key bigint NOT NULL,
    fund_key bigint NOT NULL,
    verdict text NOT NULL COLLATE pg_catalog."C",
    before jsonb NOT NULL
);
CREATE TABLE public.import_omission (
    key bigint NOT NULL,
    import_key bigint NOT NULL,
    "row" bigint,
    fund_id text COLLATE pg_catalog."C",
    cause text NOT NULL COLLATE pg_catalog."C",
    detail text NOT NULL COLLATE pg_catalog."C",
    dismissed boolean NOT NULL
);
ALTER TABLE public.import_omission ALTER COLUMN key ADD GENERATED BY DEFAULT AS IDENTITY (
    SEQUENCE NAME public.import_omission_key_seq
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1
);
CREATE TABLE public.import_renaming (
    import_key bigint NOT NULL,
    balance_key bigint NOT NULL,
    account_name text COLLATE pg_catalog."C",
    account_number text COLLATE pg_catalog."C"
);
CREATE TABLE public.prepaid_balance (
    key bigint NOT NULL,
    created_at timestamp with time zone DEFAULT now() NOT NULL,
    updated_at timestamp with time zone DEFAULT now() NOT NULL,
    id text COLLATE pg_catalog."C",
    entity text NOT NULL COLLATE pg_catalog."C",
    org text NOT NULL COLLATE pg_catalog."C",
    account_id text NOT NULL COLLATE pg_catalog."C",
    uom text NOT NULL COLLATE pg_catalog."C",
    currency text NOT NULL COLLATE pg_catalog."C",
    funded numeric DEFAULT '0'::numeric NOT NULL,
    balance numeric DEFAULT '0'::numeric NOT NULL,
    account_name text COLLATE pg_catalog."C",
    account_number text COLLATE pg_catalog."C",
    withdrawn_id text COLLATE pg_catalog."C",
    CONSTRAINT prepaid_balance_bounds CHECK ((((0)::numeric <= balance) AND (balance <= funded)))
)
WITH (fillfactor='50');
CREATE VIEW public.movement AS
 SELECT t.fund_key,
    f.balance_key,
    b.entity,
    b.org,
    b.account_id,
    b.account_name,
    b.account_number,
    b.currency,
    COALESCE(t.moved_to, t.accounting_date) AS day,
        CASE
            WHEN (t.type = 'PREPAYMENT'::text) THEN t.value_change
            ELSE NULL::numeric
        END AS funded,
        CASE
            WHEN (t.type <> ALL (ARRAY['DEPLETION'::text, 'DEPLETION_REVERSAL'::text])) THEN NULLIF(t.recognized, (0)::numeric)
            ELSE NULL::numeric
        END AS used,
        CASE
            WHEN (t.type = ANY (ARRAY['DEPLETION'::text, 'DEPLETION_REVERSAL'::text])) THEN t.recognized
            ELSE NULL::numeric
        END AS breakage,
        CASE
            WHEN (t.void_as IS NOT NULL) THEN (- t.value_change)
            ELSE NULL::numeric
        END AS voided,
        CASE
            WHEN (t.void_as = 'escheat'::text) THEN (- t.value_change)
            ELSE NULL::numeric
        END AS escheated,
        CASE
            WHEN ((t.type <> 'PREPAYMENT'::text) AND (t.void_as IS NULL)) THEN t.value_change
            ELSE NULL::numeric
        END AS adjusted,
    (COALESCE(t.value_change, (0)::numeric) - t.recognized) AS change
   FROM ((public.fund_transaction t
     JOIN public.fund f ON ((f.key = t.fund_key)))
     JOIN public.prepaid_balance b ON ((b.key = f.balance_key)));
CREATE VIEW public.open_conflict AS
 SELECT c.key,
    c.import_key,
    c.fund_key,
    c.fund_id,
    c.entity,
    c.org,
    c.cause,
    c.detail,
    c.source_updated_at,
    c.settled_by,
    c.dismissed_at,
    c.dismissed_by,
    c.dismissal
   FROM public.conflict c
  WHERE ((c.settled_by IS NULL) AND (c.dismissed_at IS NULL) AND ((c.cause <> ALL (ARRAY['absent'::text, 'deleted'::text])) OR ( SELECT ((fund.balance > (0)::numeric) OR ((c.cause = 'deleted'::text) AND (fund.expired > (0)::numeric)))
           FROM public.fund
          WHERE (fund.key = c.fund_key))));
CREATE TABLE public.period_close (
    key bigint NOT NULL,
    entity text NOT NULL COLLATE pg_catalog."C",
    first_day date,
    through date NOT NULL,
    closed_at timestamp with time zone DEFAULT now() NOT NULL,
    closed_by text NOT NULL COLLATE pg_catalog."C",
    forced boolean NOT NULL,
    loose_ends jsonb NOT NULL,
    totalled boolean DEFAULT false NOT NULL,
    reopened_at timestamp with time zone,
    reopened_by text COLLATE pg_catalog."C",
    reopen_reason text COLLATE pg_catalog."C",
    CONSTRAINT period_close_reopening CHECK ((num_nulls(reopened_at, reopened_by, reopen_reason) = ANY (ARRAY[0, 3])))
);
ALTER TABLE public.period_close ALTER COLUMN key ADD GENERATED BY DEFAULT AS IDENTITY (
    SEQUENCE NAME public.period_close_key_seq
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1
);
CREATE TABLE public.period_summary (
    balance_key bigint NOT NULL,
    start_date date NOT NULL,
    end_date date NOT NULL,
    funded numeric DEFAULT '0'::numeric NOT NULL,
    balance numeric DEFAULT '0'::numeric NOT NULL,
    CONSTRAINT period_summary_bounds CHECK ((((0)::numeric <= balance) AND (balance <= funded))),
    CONSTRAINT period_summary_dates CHECK ((start_date < end_date))
)
WITH (fillfactor='50');
ALTER TABLE public.prepaid_balance ALTER COLUMN key ADD GENERATED BY DEFAULT AS IDENTITY (
    SEQUENCE NAME public.prepaid_balance_key_seq
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1
);
ALTER TABLE public.process ALTER COLUMN key ADD GENERATED BY DEFAULT AS IDENTITY (
    SEQUENCE NAME public.process_key_seq
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1
);
CREATE VIEW public.product_spell AS
 SELECT former_product.fund_key,
    former_product.through,
    former_product.entity,
    former_product.product,
    lag(former_product.through, 1, '-infinity'::date) OVER in_order AS after,
    lead(former_product.product) OVER in_order AS next_product
   FROM public.former_product
  WINDOW in_order AS (PARTITION BY former_product.fund_key ORDER BY former_product.through);
CREATE TABLE public.sign_in_failure (
    key bigint NOT NULL,
    source text NOT NULL COLLATE pg_catalog."C",
    client_digest text NOT NULL COLLATE pg_catalog."C",
    failed_at timestamp with time zone DEFAULT now() NOT NULL
);
ALTER TABLE public.sign_in_failure ALTER COLUMN key ADD GENERATED BY DEFAULT AS IDENTITY (
    SEQUENCE NAME public.sign_in_failure_key_seq
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1
);
CREATE TABLE public.tenant (
    entity text NOT NULL COLLATE pg_catalog."C",
    url text NOT NULL COLLATE pg_catalog."C",
    zuora_entity text COLLATE pg_catalog."C",
    identity text[] NOT NULL,
    page_size bigint NOT NULL,
    connected_at timestamp with time zone DEFAULT now() NOT NULL,
    connected_by text NOT NULL COLLATE pg_catalog."C",
    synced_at timestamp with time zone,
    synced_through timestamp with time zone,
    restored_at timestamp with time zone,
    closed_periods daterange[] NOT NULL,
    periods_read_at timestamp with time zone DEFAULT now() NOT NULL,
    stamp text[]
);
CREATE TABLE public.tenant_call (
    key text NOT NULL COLLATE pg_catalog."C",
    body text NOT NULL COLLATE pg_catalog."C",
    created_at timestamp with time zone DEFAULT now() NOT NULL,
    tenant_time timestamp with time zone NOT NULL,
    sends bigint DEFAULT '0'::bigint NOT NULL,
    sent_at timestamp with time zone DEFAULT now() NOT NULL,
    open boolean DEFAULT true NOT NULL
);
CREATE TABLE public.tenant_depletion (
    fund_key bigint NOT NULL,
    id text NOT NULL COLLATE pg_catalog."C",
    quantity numeric NOT NULL,
    created_at timestamp with time zone NOT NULL,
    booked_at timestamp with time zone DEFAULT now() NOT NULL
);
CREATE TABLE public.tenant_intent (
    fund_key bigint NOT NULL,
    batch_key bigint NOT NULL,
    call_key text NOT NULL COLLATE pg_catalog."C",
    opened_at timestamp with time zone DEFAULT now() NOT NULL,
    adopted boolean DEFAULT false NOT NULL,
    balance numeric NOT NULL,
    changed_at timestamp with time zone NOT NULL,
    read_at timestamp with time zone NOT NULL,
    user_id text COLLATE pg_catalog."C",
    doubts bigint DEFAULT '0'::bigint NOT NULL,
    said text COLLATE pg_catalog."C",
    message text COLLATE pg_catalog."C",
    CONSTRAINT tenant_intent_said CHECK ((said = ANY (ARRAY['success'::text, 'failed'::text, 'failed again'::text])))
);
CREATE TABLE public.tenant_job (
    process_key bigint NOT NULL,
    import_key bigint,
    summary jsonb,
    scan jsonb
);
CREATE TABLE public.tenant_pause (
    url text NOT NULL COLLATE pg_catalog."C",
    since timestamp with time zone DEFAULT now() NOT NULL,
    until timestamp with time zone NOT NULL,
    limited boolean NOT NULL,
    cause text NOT NULL COLLATE pg_catalog."C"
);
CREATE TABLE public.tenant_slot (
    number bigint NOT NULL,
    holder text NOT NULL COLLATE pg_catalog."C",
    expires_at timestamp with time zone NOT NULL
);
CREATE TABLE public.upload (
    key bigint NOT NULL,
    id text NOT NULL COLLATE pg_catalog."C",
    entity text NOT NULL COLLATE pg_catalog."C",
    actor text NOT NULL COLLATE pg_catalog."C",
    file_name text NOT NULL COLLATE pg_catalog."C",
    size bigint NOT NULL,
    sha256 text NOT NULL COLLATE pg_catalog."C",
    state text NOT NULL COLLATE pg_catalog."C",
    attempt bigint DEFAULT '0'::bigint NOT NULL,
    choices jsonb NOT NULL,
    stage text COLLATE pg_catalog."C",
    percent bigint DEFAULT '0'::bigint NOT NULL,
    touched_at timestamp with time zone DEFAULT now() NOT NULL,
    confirmed_at timestamp with time zone,
    findings jsonb,
    import_id text COLLATE pg_catalog."C",
    CONSTRAINT upload_state CHECK ((state = ANY (ARRAY['checking'::text, 'checked'::text, 'importing'::text, 'imported'::text, 'refused'::text])))
);
ALTER TABLE public.upload ALTER COLUMN key ADD GENERATED BY DEFAULT AS IDENTITY (
    SEQUENCE NAME public.upload_key_seq
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1
);
CREATE TABLE public.upload_part (
    upload_key bigint NOT NULL,
    attempt bigint NOT NULL,
    "position" bigint NOT NULL,
    content bytea NOT NULL
);
ALTER TABLE ONLY public.upload_part ALTER COLUMN content SET STORAGE EXTERNAL;
CREATE TABLE public.webhook_cursor (
    only_row boolean DEFAULT true NOT NULL,
    "position" bigint NOT NULL,
    CONSTRAINT webhook_cursor_single CHECK (only_row)
);
CREATE TABLE public.webhook_delivery (
    event_id text NOT NULL COLLATE pg_catalog."C",
    "position" bigint NOT NULL,
    created_at timestamp with time zone DEFAULT now() NOT NULL,
    failures bigint DEFAULT '0'::bigint NOT NULL,
    due_at timestamp with time zone
);
COPY public.access_token (jti, client_id, digest, expires_at) FROM stdin;
\.
COPY public.alembic_version (version_num) FROM stdin;
0009
\.
COPY public.batch (key, process_key, first_position, size, fund_ids, fund_keys, quantities, amounts, dates, reverses, plan_after, state, due_at, overdue_at, attempts, strikes, server_started_at, done_at, success, failed, skipped, codes, recognized, voided, lane) FROM stdin;
1	1	0	3	{thirds,disputed,unknown}	\N	{1,1,1}	\N	{2026-01-20,2026-01-20,2026-01-20}	\N	\N	done	2026-12-24 16:53:43.173837+00	2026-12-24 16:53:46.224367+00	1	1	2026-12-24 16:53:42.436302+00	2026-12-24 16:53:43.232024+00	1	2	0	{"ON_HOLD": 1, "DEPLETED": 1, "NOT_FOUND": 1}	{"USD": 33.33}	\N	\N
2	2	0	1	{disputed}	\N	{1}	{NULL}	{2026-01-20}	\N	\N	done	2026-12-24 16:53:43.24902+00	2026-12-24 16:53:46.261572+00	1	1	2026-12-24 16:53:42.436302+00	2026-12-24 16:53:43.265925+00	1	0	0	{"DEPLETED": 1}	{"USD": 1.00}	\N	\N
3	3	0	0	\N	\N	\N	\N	\N	\N	{0,0}	done	2026-12-24 16:53:43.276581+00	2026-12-24 16:53:46.283303+00	1	1	2026-12-24 16:53:42.436302+00	2026-12-24 16:53:43.289014+00	0	0	0	{}	{}	\N	\N
4	3	0	4	\N	{1,3,4,5}	\N	\N	\N	\N	\N	done	2026-12-24 16:53:43.284506+00	2026-12-24 16:53:46.290051+00	1	1	2026-12-24 16:53:42.436302+00	2026-12-24 16:53:43.292587+00	4	0	0	{"DEPLETED": 4}	{"EUR": 50.00, "JPY": 13500, "USD": 165.67}	\N	\N
5	4	0	1	\N	{3}	\N	\N	\N	{13}	\N	done	2026-12-24 16:53:43.303175+00	2026-12-24 16:53:46.312601+00	1	1	2026-12-24 16:53:42.436302+00	2026-12-24 16:53:43.315952+00	1	0	0	{"REVERSED": 1}	{"JPY": -13500}	\N	\N
6	5	0	1	{refunded}	\N	\N	\N	{2026-02-10}	\N	\N	done	2026-12-24 16:53:43.520573+00	2026-12-24 16:53:46.525917+00	1	1	2026-12-24 16:53:42.436302+00	2026-12-24 16:53:43.528604+00	1	0	0	{"VOIDED": 1}	{}	{"USD": 10.00}	\N
7	6	0	1	{unfinished}	\N	\N	\N	\N	\N	\N	done	2026-12-24 16:53:43.786562+00	2026-12-24 16:53:46.794682+00	1	1	2026-12-24 16:53:42.436302+00	2026-12-24 16:53:43.796506+00	0	1	0	{"CANCELLED": 1}	{}	\N	\N
8	7	0	1	{unfinished}	\N	{30}	\N	\N	\N	\N	sent	2026-12-24 16:53:43.803095+00	2026-12-24 16:53:44.806023+00	0	0	\N	\N	0	0	0	\N	\N	\N	\N
\.
COPY public.client (id, name, role, entities, orgs, secret_digest, created_at, revoked_at) FROM stdin;
277539c3-3773-4653-92ee-c16661da7139	auditor	read	{emea}	{north}	b1fc6c0c7f8fc7ad904782b00461dbd90add4abb8d999f312aa1983320a0ddea	2026-12-24 16:53:43.812525+00	\N
\.
COPY public.closed_day (close_key, day, org, currency, funded, used, breakage, voided, escheated, adjusted) FROM stdin;
1	2026-01-20		USD	0	0	34.33	0	0	0
1	2026-01-15		USD	0	0	0	0	0	0
1	2026-01-01		USD	530.00	0	0	0	0	0
1	2026-01-31		JPY	0	0	0	0	0	0
1	2026-01-31		USD	0	0	165.67	0	0	0
1	2026-01-01		JPY	30000	19500	0	0	0	3000
2	2026-01-31	north	EUR	0	0	50.00	0	0	0
2	2026-01-01	north	EUR	50.00	0	0	0	0	0
\.
COPY public.conflict (key, import_key, fund_key, fund_id, entity, org, cause, detail, source_updated_at, settled_by, dismissed_at, dismissed_by, dismissal) FROM stdin;
1	7	5	disputed	default		drawn	Balance is 40 in the file and was 100	\N	\N	\N	\N	\N
\.
COPY public.daily_consumption (fund_key, accounting_date, quantity, amount) FROM stdin;
3	2026-01-01	65000	19500
5	2026-01-15	0.000000001	0.00
5	2026-01-20	1	1.00
1	2026-01-31	50	50.00
5	2026-01-31	98.999999999	99.00
3	2026-01-31	0	0
4	2026-01-20	0	0.00
4	2026-01-31	0	0.00
4	2026-01-01	2	66.67
8	2026-01-01	0	0.00
\.
COPY public.dismissal (key, actor, reason, created_at, process_key, funds) FROM stdin;
\.
COPY public.dismissed_failure (process_key, "position", dismissal_key) FROM stdin;
\.
COPY public.entity (id, every_seconds, grace_seconds, next_sweep_at, last_sweep_at, last_sweep_process_id, schedule_changed_by, closed_through, mirror, tenant_writes) FROM stdin;
default	900	21600	2026-12-24 16:53:43.807983+00	\N	\N	test	2026-01-31	f	f
emea	900	21600	2026-12-24 16:53:43.807983+00	\N	\N	test	2026-01-31	f	f
\.
COPY public.event (key, "position", id, type, created_at, actor, entity, orgs, data) FROM stdin;
1	1	848f2d50767c4b419d4a53f08ed924fc	import.finished	2026-12-24 16:53:42.98288+00	test	\N	\N	{"counts": {"held": 0, "created": 5, "deleted": 0, "invalid": 0, "missing": 0, "updated": 0, "conflicts": 0, "corrected": 0, "dismissed": 0, "unchanged": 0}, "sha256": null, "options": {}, "fileName": null, "importId": "82c2bc4bdced4eacbcddf339fc71b8a1"}
2	2	b0c89cfb26db4f10aa39ee43c3629083	import.finished	2026-12-24 16:53:43.081156+00	test	default	\N	{"counts": {"held": 0, "created": 0, "deleted": 0, "invalid": 0, "missing": 0, "updated": 1, "conflicts": 0, "corrected": 0, "dismissed": 0, "unchanged": 0}, "sha256": null, "options": {}, "fileName": null, "importId": "aae3de2c6dfb48f18efc9ca2adbf4399"}
3	3	e7292bca8ab0461386cd4adcd76ab1ba	funds.held	2026-12-24 16:53:43.169089+00	test	default	\N	{"count": 1, "before": [{"reason": null, "fundIds": ["disputed"]}], "reason": "In dispute"}
4	4	0e71758ad50f42e1838cf42e52f456a0	process.finished	2026-12-24 16:53:43.239754+00	test	\N	\N	{"kind": "deplete", "counts": {"total": 3, "failed": 2, "skipped": 0, "success": 1}, "status": "completed", "processId": "b33417a11dac42a0a7fc26c0a8d23cc1", "recognized": {"USD": "33.33"}}
5	5	a4fd6b1f88e04fa587b8df1c6e1dc1dc	funds.released	2026-12-24 16:53:43.244881+00	test	default	\N	{"count": 1, "before": [{"reason": "In dispute", "fundIds": ["disputed"]}], "reason": null}
6	6	718a3280c2f24408b2c32585adcd77ec	process.finished	2026-12-24 16:53:43.271924+00	test	\N	\N	{"kind": "requeue", "counts": {"total": 1, "failed": 0, "skipped": 0, "success": 1}, "status": "completed", "processId": "fc9cf972923d4438afdff4fa18cca1f2", "recognized": {"USD": "1.00"}, "parentProcessId": "b33417a11dac42a0a7fc26c0a8d23cc1"}
7	7	ae808968decc4e22a81eb450ef911c08	process.finished	2026-12-24 16:53:43.298867+00	test	\N	\N	{"kind": "expire", "counts": {"total": 4, "failed": 0, "skipped": 0, "success": 4}, "status": "completed", "through": "2026-01-31", "processId": "7e79fcd6a88c4554bd8d9411fa258abc", "recognized": {"EUR": "50.00", "JPY": "13500", "USD": "165.67"}}
8	8	428bd1b3c8dd4971bf791f7bce872e49	process.finished	2026-12-24 16:53:43.320238+00	test	\N	\N	{"kind": "reverse", "counts": {"total": 1, "failed": 0, "skipped": 0, "success": 1}, "reason": "The contract was extended", "status": "completed", "processId": "b51f6189d9d94b4297c017173e574294", "recognized": {"JPY": "-13500"}, "parentProcessId": "7e79fcd6a88c4554bd8d9411fa258abc"}
9	9	184f3e5290ae472fb25761943ce30719	import.finished	2026-12-24 16:53:43.323852+00	test	default	\N	{"counts": {"held": 0, "created": 2, "deleted": 0, "invalid": 0, "missing": 0, "updated": 0, "conflicts": 0, "corrected": 0, "dismissed": 0, "unchanged": 0}, "sha256": null, "options": {}, "fileName": null, "importId": "7f87641cb4c74706a8f93eb3e3394acd"}
10	10	d9470b92eba1456eac7916a538b61e38	import.finished	2026-12-24 16:53:43.399334+00	test	default	\N	{"counts": {"held": 0, "created": 2, "deleted": 0, "invalid": 0, "missing": 0, "updated": 0, "conflicts": 0, "corrected": 0, "dismissed": 0, "unchanged": 0}, "sha256": null, "options": {}, "fileName": null, "importId": "13473ff55baa4fe59dbbc814fce6fe73"}
11	11	ade66aee55fd4f45a7a23f17d9d99080	period.closed	2026-12-24 16:53:43.508681+00	test	default	\N	{"before": null, "forced": true, "totals": [{"used": "19500", "funded": "30000", "voided": "0", "closing": "13500", "opening": "0", "adjusted": "3000", "breakage": "0", "currency": "JPY"}, {"used": "0.00", "funded": "530.00", "voided": "0.00", "closing": "330.00", "opening": "0.00", "adjusted": "0.00", "breakage": "200.00", "currency": "USD"}], "looseEnds": [{"kind": "due", "count": 2, "value": {"USD": "110.00"}}, {"kind": "held", "count": 1, "value": {"JPY": "13500"}}, {"kind": "rolloverDue", "count": 1, "value": {"USD": "100.00"}}], "closedThrough": "2026-01-31"}
12	12	4a2d2eded4254b7497271b834d08ae97	period.closed	2026-12-24 16:53:43.516033+00	test	emea	\N	{"before": null, "forced": false, "totals": [{"used": "0.00", "funded": "50.00", "voided": "0.00", "closing": "0.00", "opening": "0.00", "adjusted": "0.00", "breakage": "50.00", "currency": "EUR"}], "looseEnds": [], "closedThrough": "2026-01-31"}
13	13	be25922029be442d800b3dab8b0da148	process.finished	2026-12-24 16:53:43.533818+00	test	\N	\N	{"as": "escheat", "kind": "void", "counts": {"total": 1, "failed": 0, "skipped": 0, "success": 1}, "reason": "Unclaimed", "status": "completed", "voided": {"USD": "10.00"}, "processId": "b8893f618ee7424fa0e9e3c59b0a3bf7", "recognized": {}}
14	14	1b417dc1e4bb44639100c99bf664c7a9	import.finished	2026-12-24 16:53:43.537949+00	test	default	\N	{"counts": {"held": 0, "created": 0, "deleted": 0, "invalid": 0, "missing": 0, "updated": 2, "conflicts": 0, "corrected": 2, "dismissed": 0, "unchanged": 0}, "sha256": null, "options": {"correct": true}, "fileName": null, "importId": "c5f6b7e99d3c445e932c5a8f176371a5"}
15	15	2e92e685f7994c7bac262a1d135492ab	import.finished	2026-12-24 16:53:43.628266+00	test	default	\N	{"counts": {"held": 0, "created": 1, "deleted": 0, "invalid": 0, "missing": 0, "updated": 1, "conflicts": 0, "corrected": 0, "dismissed": 0, "unchanged": 0}, "sha256": null, "options": {}, "fileName": null, "importId": "2849b2a5bab344079ab3bf5f01b373ea"}
16	16	cb13a6f4a33c492283f9316f9929310d	import.undone	2026-12-24 16:53:43.694418+00	test	default	\N	{"reason": "The wrong file", "importId": "2849b2a5bab344079ab3bf5f01b373ea", "restored": 1, "withdrawn": 1}
17	17	1b1c97cbd35a449488356216392b63af	import.finished	2026-12-24 16:53:43.727604+00	test	default	\N	{"counts": {"held": 0, "created": 0, "deleted": 0, "invalid": 0, "missing": 0, "updated": 0, "conflicts": 1, "corrected": 0, "dismissed": 0, "unchanged": 0}, "sha256": null, "options": {}, "fileName": null, "importId": "0f993ea7c7e64abbae83f8cf29d40100"}
18	18	f93ae49d3c234abf9f47075bbc9dc587	process.finished	2026-12-24 16:53:43.799581+00	test	\N	\N	{"kind": "deplete", "counts": {"total": 1, "failed": 1, "skipped": 0, "success": 0}, "status": "cancelled", "processId": "3b18b676daf9433997d72090c4a60388", "recognized": {}, "cancelledBy": "test"}
19	19	4ed9978c62d949fe9d5f2991b42da27f	schedule.changed	2026-12-24 16:53:43.807983+00	test	default	\N	{"after": {"every": "15m", "grace": "6h", "enabled": true}, "before": {"every": "15m", "grace": "6h", "enabled": false}}
20	20	8db3efeb46584897bcf6fcf8c4768a41	schedule.changed	2026-12-24 16:53:43.807983+00	test	emea	\N	{"after": {"every": "15m", "grace": "6h", "enabled": true}, "before": {"every": "15m", "grace": "6h", "enabled": false}}
21	21	c83225f6f9224f80a7673ead892040af	client.created	2026-12-24 16:53:43.812525+00	program	emea	\N	{"name": "auditor", "orgs": ["north"], "role": "read", "clientId": "277539c3-3773-4653-92ee-c16661da7139"}
\.
COPY public.expiry_notice (entity, given_on) FROM stdin;
\.
COPY public.follow_up (process_key, "position", child_key, child_position) FROM stdin;
1	1	2	0
3	1	4	0
\.
COPY public.former_name (balance_key, through, entity, account_name, account_number) FROM stdin;
\.
COPY public.former_product (fund_key, through, entity, product) FROM stdin;
\.
COPY public.fund (key, balance_key, start_date, end_date, updated_at, touched, funded, balance, expired, price, consumption_amount, kind, source_type, billing_timing, updated_by, hold_reason, held_by, held_at, rollover_due, voided, voided_amount, rounded_price) FROM stdin;
2	2	2026-01-01	2026-03-01	2026-12-24 16:53:42+00	f	80	80	0	20	0.00	unit	CHARGE	IN_ADVANCE	test	\N	\N	\N	f	0	0	\N
1	1	2026-01-01	2026-02-01	2026-12-24 16:53:43+00	t	50	0	50	50	50.00	currency	CHARGE	IN_ADVANCE	test	\N	\N	\N	f	0	0	\N
5	5	2026-01-01	2026-02-01	2026-12-24 16:53:43+00	t	100	0.000000000	99.999999999	100	100.00	unit	CHARGE	IN_ADVANCE	test	\N	\N	\N	f	0	0	\N
3	3	2026-01-01	2026-02-01	2026-12-24 16:53:43+00	t	110000	45000	0	33000	19500	unit	CHARGE	IN_ADVANCE	test	Reversed: The contract was extended	test	2026-12-24 16:53:43.313763+00	f	0	0	\N
9	9	2026-01-01	2026-02-01	2026-12-24 16:53:43+00	f	100	100	0	100	0.00	unit	CHARGE	IN_ADVANCE	test	\N	\N	\N	t	0	0	\N
6	6	2026-01-01	2026-02-01	2026-12-24 16:53:43+00	t	10	0	0	10	0.00	unit	CHARGE	IN_ADVANCE	test	\N	\N	\N	f	10	10.00	\N
7	7	2026-01-01	2026-02-01	2026-12-24 16:53:43+00	f	0	0	0	0	0.00	unit	CHARGE	IN_ADVANCE	test	\N	\N	\N	f	0	0	\N
4	4	2026-01-01	2026-02-01	2026-12-24 16:53:43+00	t	3	1	0	100	66.67	unit	CHARGE	IN_ADVANCE	test	\N	\N	\N	f	0	0	\N
10	10	2026-01-01	2026-02-01	2026-12-24 16:53:43+00	f	100	100	0	100	0.00	unit	CHARGE	IN_ADVANCE	test	\N	\N	\N	f	0	0	\N
11	11	2026-01-01	2026-02-01	2026-12-24 16:53:43+00	f	0	0	0	0	0.00	unit	CHARGE	IN_ADVANCE	test	\N	\N	\N	f	0	0	\N
8	8	2026-01-01	9999-12-31	2026-12-24 16:53:43+00	f	100	100	0	100	0.00	unit	CHARGE	IN_ADVANCE	test	\N	\N	\N	f	0	0	\N
\.
COPY public.fund_import (key, id, entity, orgs, actor, created_at, file_name, sha256, options, counts, posted_after, posted_through, undone_at, undone_by, undo_reason) FROM stdin;
1	82c2bc4bdced4eacbcddf339fc71b8a1	\N	\N	test	2026-12-24 16:53:42.98288+00	\N	\N	{}	{"held": 0, "created": 5, "deleted": 0, "invalid": 0, "missing": 0, "updated": 0, "conflicts": 0, "corrected": 0, "dismissed": 0, "unchanged": 0}	0	6	\N	\N	\N
2	aae3de2c6dfb48f18efc9ca2adbf4399	default	\N	test	2026-12-24 16:53:43.081156+00	\N	\N	{}	{"held": 0, "created": 0, "deleted": 0, "invalid": 0, "missing": 0, "updated": 1, "conflicts": 0, "corrected": 0, "dismissed": 0, "unchanged": 0}	6	8	\N	\N	\N
3	7f87641cb4c74706a8f93eb3e3394acd	default	\N	test	2026-12-24 16:53:43.323852+00	\N	\N	{}	{"held": 0, "created": 2, "deleted": 0, "invalid": 0, "missing": 0, "updated": 0, "conflicts": 0, "corrected": 0, "dismissed": 0, "unchanged": 0}	16	18	\N	\N	\N
4	13473ff55baa4fe59dbbc814fce6fe73	default	\N	test	2026-12-24 16:53:43.399334+00	\N	\N	{}	{"held": 0, "created": 2, "deleted": 0, "invalid": 0, "missing": 0, "updated": 0, "conflicts": 0, "corrected": 0, "dismissed": 0, "unchanged": 0}	18	20	\N	\N	\N
5	c5f6b7e99d3c445e932c5a8f176371a5	default	\N	test	2026-12-24 16:53:43.537949+00	\N	\N	{"correct": true}	{"held": 0, "created": 0, "deleted": 0, "invalid": 0, "missing": 0, "updated": 2, "conflicts": 0, "corrected": 2, "dismissed": 0, "unchanged": 0}	21	26	\N	\N	\N
6	2849b2a5bab344079ab3bf5f01b373ea	default	\N	test	2026-12-24 16:53:43.628266+00	\N	\N	{}	{"held": 0, "created": 1, "deleted": 0, "invalid": 0, "missing": 0, "updated": 1, "conflicts": 0, "corrected": 0, "dismissed": 0, "unchanged": 0}	26	28	2026-12-24 16:53:43.694418+00	test	The wrong file
7	0f993ea7c7e64abbae83f8cf29d40100	default	\N	test	2026-12-24 16:53:43.727604+00	\N	\N	{}	{"held": 0, "created": 0, "deleted": 0, "invalid": 0, "missing": 0, "updated": 0, "conflicts": 1, "corrected": 0, "dismissed": 0, "unchanged": 0}	30	30	\N	\N	\N
\.
COPY public.fund_profile (key, balance_key, priority, created_at, source_updated_at, charge_segment_number, id, entity, org, created_by, product_id, product_name, product_rate_plan_id, product_rate_plan_name, product_rate_plan_charge_id, product_rate_plan_charge_name, rate_plan_id, rate_plan_name, rate_plan_charge_id, rate_plan_charge_name, withdrawn_id, subscription_number, echoed_balance) FROM stdin;
1	1	50	2026-12-24 16:53:42+00	\N	\N	cash	emea	north	test	\N	\N	\N	\N	\N	\N	\N	\N	\N	\N	\N	\N	\N
2	2	50	2026-12-24 16:53:42+00	\N	\N	unfinished	default		test	\N	\N	\N	\N	\N	\N	\N	\N	\N	\N	\N	\N	\N
3	3	50	2026-12-24 16:53:42+00	\N	\N	yen	default		test	\N	\N	\N	\N	\N	\N	\N	\N	\N	\N	\N	\N	\N
4	4	50	2026-12-24 16:53:42+00	\N	\N	thirds	default		test	\N	Größe ''«x»	\N	\N	\N	\N	\N	\N	\N	\N	\N	\N	\N
5	5	50	2026-12-24 16:53:42+00	\N	\N	disputed	default		test	\N	\N	\N	\N	\N	\N	\N	\N	\N	\N	\N	\N	\N
6	6	50	2026-12-24 16:53:43+00	\N	\N	refunded	default		test	\N	\N	\N	\N	\N	\N	\N	\N	\N	\N	\N	\N	\N
9	9	50	2026-12-24 16:53:43+00	\N	\N	rolling	default		test	\N	\N	\N	\N	\N	\N	\N	\N	\N	\N	\N	\N	\N
7	7	50	2026-12-24 16:53:43+00	\N	\N	\N	default		test	\N	\N	\N	\N	\N	\N	\N	\N	\N	\N	moved	\N	\N
10	10	50	2026-12-24 16:53:43+00	\N	\N	moved	default		test	\N	\N	\N	\N	\N	\N	\N	\N	\N	\N	\N	\N	\N
11	11	50	2026-12-24 16:53:43+00	\N	\N	\N	default		test	\N	\N	\N	\N	\N	\N	\N	\N	\N	\N	stray	\N	\N
8	8	50	2026-12-24 16:53:43+00	\N	\N	evergreen	default		test	\N	\N	\N	\N	\N	\N	\N	\N	\N	\N	\N	\N	\N
\.
COPY public.fund_transaction (key, fund_key, process_key, "position", reverses, created_at, accounting_date, type, amount, balance, recognized, actor, import_key, moved_to, price_change, value_change, void_as) FROM stdin;
1	1	\N	\N	\N	2026-12-24 16:53:42.98288+00	2026-01-01	PREPAYMENT	50	50	0	test	1	\N	50	50.00	\N
2	2	\N	\N	\N	2026-12-24 16:53:42.98288+00	2026-01-01	PREPAYMENT	80	80	0	test	1	\N	20	20.00	\N
3	3	\N	\N	\N	2026-12-24 16:53:42.98288+00	2026-01-01	PREPAYMENT	100000	100000	0	test	1	\N	30000	30000	\N
4	3	\N	\N	\N	2026-12-24 16:53:42.98288+00	2026-01-01	DRAWDOWN	-54825	45175	16448	test	1	\N	\N	\N	\N
5	4	\N	\N	\N	2026-12-24 16:53:42.98288+00	2026-01-01	PREPAYMENT	3	3	0	test	1	\N	100	100.00	\N
6	5	\N	\N	\N	2026-12-24 16:53:42.98288+00	2026-01-01	PREPAYMENT	100	100	0	test	1	\N	100	100.00	\N
7	3	\N	\N	\N	2026-12-24 16:53:43.081156+00	2026-01-01	PREPAYMENT_ADJUSTMENT	10000	55175	0	test	2	\N	3000	3000	\N
8	3	\N	\N	\N	2026-12-24 16:53:43.081156+00	2026-01-01	DRAWDOWN_ADJUSTMENT	-10175	45000	3052	test	2	\N	\N	\N	\N
9	5	\N	\N	\N	2026-12-24 16:53:43.156915+00	2026-01-15	DRAWDOWN	-0.000000001	99.999999999	0.00	test	\N	\N	\N	\N	\N
10	4	1	0	\N	2026-12-24 16:53:43.226689+00	2026-01-20	DEPLETION	-1	2	33.33	test	\N	\N	\N	\N	\N
11	5	2	0	\N	2026-12-24 16:53:43.262975+00	2026-01-20	DEPLETION	-1	98.999999999	1.00	test	\N	\N	\N	\N	\N
12	1	3	0	\N	2026-12-24 16:53:43.291191+00	2026-01-31	DEPLETION	-50	0	50.00	test	\N	\N	\N	\N	\N
13	3	3	1	\N	2026-12-24 16:53:43.291191+00	2026-01-31	DEPLETION	-45000	0	13500	test	\N	\N	\N	\N	\N
14	4	3	2	\N	2026-12-24 16:53:43.291191+00	2026-01-31	DEPLETION	-2	0	66.67	test	\N	\N	\N	\N	\N
15	5	3	3	\N	2026-12-24 16:53:43.291191+00	2026-01-31	DEPLETION	-98.999999999	0.000000000	99.00	test	\N	\N	\N	\N	\N
16	3	4	0	13	2026-12-24 16:53:43.313763+00	2026-01-31	DEPLETION_REVERSAL	45000	45000	-13500	test	\N	\N	\N	\N	\N
17	6	\N	\N	\N	2026-12-24 16:53:43.323852+00	2026-01-01	PREPAYMENT	10	10	0	test	3	\N	10	10.00	\N
18	7	\N	\N	\N	2026-12-24 16:53:43.323852+00	2026-01-01	PREPAYMENT	100	100	0	test	3	\N	100	100.00	\N
19	8	\N	\N	\N	2026-12-24 16:53:43.399334+00	2026-01-01	PREPAYMENT	100	100	0	test	4	\N	100	100.00	\N
20	9	\N	\N	\N	2026-12-24 16:53:43.399334+00	2026-01-01	PREPAYMENT	100	100	0	test	4	\N	100	100.00	\N
21	6	5	0	\N	2026-12-24 16:53:43.527162+00	2026-02-10	VOID	-10	0	0	test	\N	\N	\N	-10.00	escheat
22	7	\N	\N	\N	2026-12-24 16:53:43.537949+00	2026-01-01	PREPAYMENT_ADJUSTMENT	-100	0	0	test	5	2026-02-01	-100	-100.00	\N
23	4	\N	\N	14	2026-12-24 16:53:43.537949+00	2026-01-31	DEPLETION_REVERSAL	2	2	-66.67	test	5	2026-02-01	\N	\N	\N
24	4	\N	\N	10	2026-12-24 16:53:43.537949+00	2026-01-20	DEPLETION_REVERSAL	1	3	-33.33	test	5	2026-02-01	\N	\N	\N
25	4	\N	\N	\N	2026-12-24 16:53:43.537949+00	2026-01-01	DRAWDOWN_ADJUSTMENT	-2	1	66.67	test	5	2026-02-01	\N	\N	\N
26	10	\N	\N	\N	2026-12-24 16:53:43.537949+00	2026-01-01	PREPAYMENT	100	100	0	test	5	2026-02-01	100	100.00	\N
27	8	\N	\N	\N	2026-12-24 16:53:43.628266+00	2026-01-01	DRAWDOWN_ADJUSTMENT	-95	5	95.00	test	6	2026-02-01	\N	\N	\N
28	11	\N	\N	\N	2026-12-24 16:53:43.628266+00	2026-01-01	PREPAYMENT	100	100	0	test	6	2026-02-01	100	100.00	\N
29	11	\N	\N	\N	2026-12-24 16:53:43.694418+00	2026-01-01	PREPAYMENT_ADJUSTMENT	-100	0	0	test	6	2026-02-01	-100	-100.00	\N
30	8	\N	\N	\N	2026-12-24 16:53:43.694418+00	2026-01-01	DRAWDOWN_ADJUSTMENT	95	100	-95.00	test	6	2026-02-01	\N	\N	\N
\.
COPY public.heartbeat (role, name, seen_at) FROM stdin;
\.
COPY public.idempotency_key (owner, key, fingerprint, reply, created_at) FROM stdin;
cli	january	a30e4115a28da3746a2261305ad89112e7e0761a10e773a0c426a486cdf78b04	1	2026-12-24 16:53:43.173837+00
\.
COPY public.import_change (import_key, fund_key, verdict, before) FROM stdin;
2	3	updated	{"end_date": "2026-02-01", "start_date": "2026-01-01", "updated_at": "2026-12-24T16:53:42+00:00", "updated_by": "test", "source_type": "CHARGE", "rollover_due": false, "billing_timing": "IN_ADVANCE", "echoed_balance": null, "source_updated_at": null}
5	4	corrected	{"end_date": "2026-02-01", "start_date": "2026-01-01", "updated_at": "2026-12-24T16:53:43+00:00", "updated_by": "test", "source_type": "CHARGE", "rollover_due": false, "billing_timing": "IN_ADVANCE", "echoed_balance": null, "source_updated_at": null}
5	7	replaced	{"echoed_balance": null, "source_updated_at": null}
6	8	updated	{"end_date": "9999-12-31", "start_date": "2026-01-01", "updated_at": "2026-12-24T16:53:43+00:00", "updated_by": "test", "source_type": "CHARGE", "rollover_due": false, "billing_timing": "IN_ADVANCE", "echoed_balance": null, "source_updated_at": null}
\.
COPY public.import_omission (key, import_key, "row", fund_id, cause, detail, dismissed) FROM stdin;
1	7	2	disputed	drawn	Balance is 40 in the file and was 100	f
\.
COPY public.import_renaming (import_key, balance_key, account_name, account_number) FROM stdin;
\.
COPY public.period_close (key, entity, first_day, through, closed_at, closed_by, forced, loose_ends, totalled, reopened_at, reopened_by, reopen_reason) FROM stdin;
1	default	\N	2026-01-31	2026-12-24 16:53:43.49433+00	test	t	[{"kind": "due", "count": 2, "value": {"USD": "110.00"}}, {"kind": "held", "count": 1, "value": {"JPY": "13500"}}, {"kind": "rolloverDue", "count": 1, "value": {"USD": "100.00"}}]	t	\N	\N	\N
2	emea	\N	2026-01-31	2026-12-24 16:53:43.49433+00	test	f	[]	t	\N	\N	\N
\.
COPY public.period_summary (balance_key, start_date, end_date, funded, balance) FROM stdin;
2	2026-01-01	2026-03-01	80	80
5	2026-01-01	2026-02-01	100	0.000000000
1	2026-01-01	2026-02-01	50	0
3	2026-01-01	2026-02-01	110000	45000
9	2026-01-01	2026-02-01	100	100
6	2026-01-01	2026-02-01	10	0
7	2026-01-01	2026-02-01	0	0
4	2026-01-01	2026-02-01	3	1
10	2026-01-01	2026-02-01	100	100
11	2026-01-01	2026-02-01	0	0
8	2026-01-01	9999-12-31	100	100
\.
COPY public.prepaid_balance (key, created_at, updated_at, id, entity, org, account_id, uom, currency, funded, balance, account_name, account_number, withdrawn_id) FROM stdin;
2	2026-12-24 16:53:42.98288+00	2026-12-24 16:53:42.98288+00	2ca524b324b4ee6ffe1bc34c1cd08ff9	default		account-unfinished	unit	USD	80	80	\N	\N	\N
1	2026-12-24 16:53:42.98288+00	2026-12-24 16:53:43.291191+00	1b0c2f9c4e731feafab8a50ade6367df	emea	north	account-cash	EUR	EUR	50	0	\N	\N	\N
5	2026-12-24 16:53:42.98288+00	2026-12-24 16:53:43.291191+00	calls	default		account-disputed	unit	USD	100	0.000000000	\N	\N	\N
3	2026-12-24 16:53:42.98288+00	2026-12-24 16:53:43.313763+00	68f93dd47bf926dd599402478a19ab38	default		account-yen	unit	JPY	110000	45000	\N	\N	\N
9	2026-12-24 16:53:43.399334+00	2026-12-24 16:53:43.399334+00	e346d5fc710a488f422db550dbd26a94	default		account-rolling	unit	USD	100	100	\N	\N	\N
6	2026-12-24 16:53:43.323852+00	2026-12-24 16:53:43.527162+00	1d72758bc631754689e012c8a3defc55	default		account-refunded	unit	USD	10	0	Acme	A-1	\N
7	2026-12-24 16:53:43.323852+00	2026-12-24 16:53:43.537949+00	\N	default		account-moved	unit	USD	0	0	\N	\N	dfdf6650fe61a50bf4549bde2a57b123
4	2026-12-24 16:53:42.98288+00	2026-12-24 16:53:43.537949+00	85e9c0aa85e1d83a4aa2110549528a9d	default		account-thirds	unit	USD	3	1	\N	\N	\N
10	2026-12-24 16:53:43.537949+00	2026-12-24 16:53:43.537949+00	323bbbb132d42224c3923650d28210a0	default		account-moved	unit	EUR	100	100	\N	\N	\N
11	2026-12-24 16:53:43.628266+00	2026-12-24 16:53:43.694418+00	\N	default		account-stray	unit	USD	0	0	\N	\N	d3b7ae17facbe1f459b2e2569cb4da7b
8	2026-12-24 16:53:43.399334+00	2026-12-24 16:53:43.694418+00	a494c99bb13f1eca46b297df39b90785	default		account-evergreen	unit	USD	100	100	\N	\N	\N
\.
COPY public.process (key, id, kind, action, parent_key, entity, orgs, through, account_id, reason, rounding, bulk, actor, track_id, created_at, cancelled_at, cancelled_by, today, void_as, overrides, end_logged, error) FROM stdin;
1	b33417a11dac42a0a7fc26c0a8d23cc1	deplete	deplete	\N	\N	\N	\N	\N	\N		f	test	close-1	2026-12-24 16:53:43.173837+00	\N	\N	2026-12-24	\N	\N	t	\N
2	fc9cf972923d4438afdff4fa18cca1f2	requeue	deplete	1	\N	\N	\N	\N	\N		f	test	\N	2026-12-24 16:53:43.24902+00	\N	\N	2026-12-24	\N	\N	t	\N
3	7e79fcd6a88c4554bd8d9411fa258abc	expire	expire	\N	\N	\N	2026-01-31	\N	\N		t	test	\N	2026-12-24 16:53:43.276581+00	\N	\N	2026-12-24	\N	\N	t	\N
4	b51f6189d9d94b4297c017173e574294	reverse	reverse	3	\N	\N	\N	\N	The contract was extended		f	test	\N	2026-12-24 16:53:43.303175+00	\N	\N	2026-12-24	\N	\N	t	\N
5	b8893f618ee7424fa0e9e3c59b0a3bf7	void	void	\N	\N	\N	\N	\N	Unclaimed		f	test	\N	2026-12-24 16:53:43.520573+00	\N	\N	2026-12-24	escheat	\N	t	\N
6	3b18b676daf9433997d72090c4a60388	deplete	deplete	\N	\N	\N	\N	\N	\N		f	test	\N	2026-12-24 16:53:43.786562+00	2026-12-24 16:53:43.792139+00	test	2026-12-24	\N	\N	t	\N
7	9b0e725a68164d7c883ed8f3ab4ec4df	deplete	deplete	\N	\N	\N	\N	\N	\N		f	test	\N	2026-12-24 16:53:43.803095+00	\N	\N	2026-12-24	\N	\N	f	\N
\.
COPY public.result (process_key, "position", fund_key, attempts, decided_at, status, code, message, fund_id, quantity, amount, deplete_date, reverses) FROM stdin;
1	0	4	1	2026-12-24 16:53:43.226689+00	success	DEPLETED	The fund object is partly depleted: 2 remains.	thirds	1	\N	2026-01-20	\N
1	1	5	1	2026-12-24 16:53:43.226689+00	failed	ON_HOLD	The fund is on hold: In dispute	disputed	1	\N	2026-01-20	\N
1	2	\N	1	2026-12-24 16:53:43.226689+00	failed	NOT_FOUND	\N	unknown	1	\N	2026-01-20	\N
2	0	5	1	2026-12-24 16:53:43.262975+00	success	DEPLETED	The fund object is partly depleted: 98.999999999 remains.	disputed	1	\N	2026-01-20	\N
3	0	1	1	2026-12-24 16:53:43.291191+00	success	DEPLETED	\N	\N	\N	\N	\N	\N
3	1	3	1	2026-12-24 16:53:43.291191+00	success	DEPLETED	\N	\N	\N	\N	\N	\N
3	2	4	1	2026-12-24 16:53:43.291191+00	success	DEPLETED	\N	\N	\N	\N	\N	\N
3	3	5	1	2026-12-24 16:53:43.291191+00	success	DEPLETED	\N	\N	\N	\N	\N	\N
4	0	3	1	2026-12-24 16:53:43.313763+00	success	REVERSED	\N	\N	\N	\N	\N	13
5	0	6	1	2026-12-24 16:53:43.527162+00	success	VOIDED	\N	refunded	\N	\N	2026-02-10	\N
6	0	\N	1	2026-12-24 16:53:43.795965+00	failed	CANCELLED	\N	unfinished	\N	\N	\N	\N
\.
COPY public.sign_in_failure (key, source, client_digest, failed_at) FROM stdin;
\.
COPY public.tenant (entity, url, zuora_entity, identity, page_size, connected_at, connected_by, synced_at, synced_through, restored_at, closed_periods, periods_read_at, stamp) FROM stdin;
\.
COPY public.tenant_call (key, body, created_at, tenant_time, sends, sent_at, open) FROM stdin;
\.
COPY public.tenant_depletion (fund_key, id, quantity, created_at, booked_at) FROM stdin;
\.
COPY public.tenant_intent (fund_key, batch_key, call_key, opened_at, adopted, balance, changed_at, read_at, user_id, doubts, said, message) FROM stdin;
\.
COPY public.tenant_job (process_key, import_key, summary, scan) FROM stdin;
\.
COPY public.tenant_pause (url, since, until, limited, cause) FROM stdin;
\.
COPY public.tenant_slot (number, holder, expires_at) FROM stdin;
\.
COPY public.upload (key, id, entity, actor, file_name, size, sha256, state, attempt, choices, stage, percent, touched_at, confirmed_at, findings, import_id) FROM stdin;
\.
COPY public.upload_part (upload_key, attempt, "position", content) FROM stdin;
\.
COPY public.webhook_cursor (only_row, "position") FROM stdin;
\.
COPY public.webhook_delivery (event_id, "position", created_at, failures, due_at) FROM stdin;
\.
SELECT pg_catalog.setval('public.batch_key_seq', 8, true);
SELECT pg_catalog.setval('public.conflict_key_seq', 1, true);
SELECT pg_catalog.setval('public.dismissal_key_seq', 1, false);
SELECT pg_catalog.setval('public.event_key_seq', 21, true);
SELECT pg_catalog.setval('public.fund_import_key_seq', 7, true);
SELECT pg_catalog.setval('public.fund_key_seq', 11, true);
SELECT pg_catalog.setval('public.fund_transaction_key_seq', 30, true);
SELECT pg_catalog.setval('public.import_omission_key_seq', 1, true);
SELECT pg_catalog.setval('public.period_close_key_seq', 2, true);
SELECT pg_catalog.setval('public.prepaid_balance_key_seq', 11, true);
SELECT pg_catalog.setval('public.process_key_seq', 7, true);
SELECT pg_catalog.setval('public.sign_in_failure_key_seq', 1, false);
SELECT pg_catalog.setval('public.upload_key_seq', 1, false);
ALTER TABLE ONLY public.access_token
    ADD CONSTRAINT access_token_pkey PRIMARY KEY (jti);
ALTER TABLE ONLY public.alembic_version
    ADD CONSTRAINT alembic_version_pkc PRIMARY KEY (version_num);
ALTER TABLE ONLY public.batch
    ADD CONSTRAINT batch_pkey PRIMARY KEY (key);
ALTER TABLE ONLY public.client
    ADD CONSTRAINT client_pkey PRIMARY KEY (id);
ALTER TABLE ONLY public.closed_day
    ADD CONSTRAINT closed_day_pkey PRIMARY KEY (close_key, day, org, currency);
ALTER TABLE ONLY public.conflict
    ADD CONSTRAINT conflict_pkey PRIMARY KEY (key);
ALTER TABLE ONLY public.daily_consumption
    ADD CONSTRAINT daily_consumption_pkey PRIMARY KEY (fund_key, accounting_date);
ALTER TABLE ONLY public.dismissal
    ADD CONSTRAINT dismissal_pkey PRIMARY KEY (key);
ALTER TABLE ONLY public.dismissed_failure
    ADD CONSTRAINT dismissed_failure_pkey PRIMARY KEY (process_key, "position");
ALTER TABLE ONLY public.entity
    ADD CONSTRAINT entity_pkey PRIMARY KEY (id);
ALTER TABLE ONLY public.event
    ADD CONSTRAINT event_id_unique UNIQUE (id);
ALTER TABLE ONLY public.event
    ADD CONSTRAINT event_pkey PRIMARY KEY (key);
ALTER TABLE ONLY public.event
    ADD CONSTRAINT event_position_unique UNIQUE ("position");
ALTER TABLE ONLY public.expiry_notice
    ADD CONSTRAINT expiry_notice_pkey PRIMARY KEY (entity);
ALTER TABLE ONLY public.follow_up
    ADD CONSTRAINT follow_up_pkey PRIMARY KEY (process_key, "position");
ALTER TABLE ONLY public.former_name
    ADD CONSTRAINT former_name_pkey PRIMARY KEY (balance_key, through);
ALTER TABLE ONLY public.former_product
    ADD CONSTRAINT former_product_pkey PRIMARY KEY (fund_key, through);
ALTER TABLE ONLY public.fund_import
    ADD CONSTRAINT fund_import_id_unique UNIQUE (id);
ALTER TABLE ONLY public.fund_import
    ADD CONSTRAINT fund_import_pkey PRIMARY KEY (key);
ALTER TABLE ONLY public.fund
    ADD CONSTRAINT fund_pkey PRIMARY KEY (key);
ALTER TABLE ONLY public.fund_profile
    ADD CONSTRAINT fund_profile_id_unique UNIQUE (id, entity, org);
ALTER TABLE ONLY public.fund_profile
    ADD CONSTRAINT fund_profile_pkey PRIMARY KEY (key);
ALTER TABLE ONLY public.fund_transaction
    ADD CONSTRAINT fund_transaction_pkey PRIMARY KEY (key);
ALTER TABLE ONLY public.heartbeat
    ADD CONSTRAINT heartbeat_pkey PRIMARY KEY (role, name);
ALTER TABLE ONLY public.idempotency_key
    ADD CONSTRAINT idempotency_key_pkey PRIMARY KEY (owner, key);
ALTER TABLE ONLY public.import_change
    ADD CONSTRAINT import_change_pkey PRIMARY KEY (import_key, fund_key);
ALTER TABLE ONLY public.import_omission
    ADD CONSTRAINT import_omission_pkey PRIMARY KEY (key);
ALTER TABLE ONLY public.import_renaming
    ADD CONSTRAINT import_renaming_pkey PRIMARY KEY (import_key, balance_key);
ALTER TABLE ONLY public.period_close
    ADD CONSTRAINT period_close_pkey PRIMARY KEY (key);
ALTER TABLE ONLY public.period_summary
    ADD CONSTRAINT period_summary_pkey PRIMARY KEY (balance_key, start_date, end_date);
ALTER TABLE ONLY public.prepaid_balance
    ADD CONSTRAINT prepaid_balance_id_unique UNIQUE (id, entity, org);
ALTER TABLE ONLY public.prepaid_balance
    ADD CONSTRAINT prepaid_balance_pkey PRIMARY KEY (key);
ALTER TABLE ONLY public.process
    ADD CONSTRAINT process_id_unique UNIQUE (id);
ALTER TABLE ONLY public.process
    ADD CONSTRAINT process_pkey PRIMARY KEY (key);
ALTER TABLE ONLY public.result
    ADD CONSTRAINT result_pkey PRIMARY KEY (process_key, "position");
ALTER TABLE ONLY public.sign_in_failure
    ADD CONSTRAINT sign_in_failure_pkey PRIMARY KEY (key);
ALTER TABLE ONLY public.tenant_call
    ADD CONSTRAINT tenant_call_pkey PRIMARY KEY (key);
ALTER TABLE ONLY public.tenant_depletion
    ADD CONSTRAINT tenant_depletion_pkey PRIMARY KEY (fund_key, id);
ALTER TABLE ONLY public.tenant_intent
    ADD CONSTRAINT tenant_intent_pkey PRIMARY KEY (fund_key);
ALTER TABLE ONLY public.tenant_job
    ADD CONSTRAINT tenant_job_pkey PRIMARY KEY (process_key);
ALTER TABLE ONLY public.tenant_pause
    ADD CONSTRAINT tenant_pause_pkey PRIMARY KEY (url);
ALTER TABLE ONLY public.tenant
    ADD CONSTRAINT tenant_pkey PRIMARY KEY (entity);
ALTER TABLE ONLY public.tenant_slot
    ADD CONSTRAINT tenant_slot_pkey PRIMARY KEY (number);
ALTER TABLE ONLY public.upload
    ADD CONSTRAINT upload_id_unique UNIQUE (id);
ALTER TABLE ONLY public.upload_part
    ADD CONSTRAINT upload_part_pkey PRIMARY KEY (upload_key, attempt, "position");
ALTER TABLE ONLY public.upload
    ADD CONSTRAINT upload_pkey PRIMARY KEY (key);
ALTER TABLE ONLY public.webhook_cursor
    ADD CONSTRAINT webhook_cursor_pkey PRIMARY KEY (only_row);
ALTER TABLE ONLY public.webhook_delivery
    ADD CONSTRAINT webhook_delivery_pkey PRIMARY KEY (event_id);
CREATE INDEX access_token_expiry ON public.access_token USING btree (expires_at);
CREATE INDEX batch_process ON public.batch USING btree (process_key);
CREATE INDEX batch_unfinished ON public.batch USING btree (process_key, state, due_at, key) WHERE (state <> 'done'::text);
CREATE UNIQUE INDEX conflict_current ON public.conflict USING btree (fund_id, entity, org) WHERE (settled_by IS NULL);
CREATE INDEX conflict_fund ON public.conflict USING btree (fund_key) WHERE (settled_by IS NULL);
CREATE INDEX dismissal_process ON public.dismissal USING btree (process_key);
CREATE INDEX fund_open ON public.fund USING btree (balance_key, key) WHERE (balance > (0)::numeric);
CREATE INDEX fund_open_by_end ON public.fund USING btree (end_date) WHERE (balance > (0)::numeric);
CREATE INDEX fund_profile_balance ON public.fund_profile USING btree (balance_key);
CREATE INDEX fund_profile_subscription ON public.fund_profile USING btree (subscription_number) WHERE (subscription_number IS NOT NULL);
CREATE INDEX fund_profile_withdrawn ON public.fund_profile USING btree (withdrawn_id) WHERE (withdrawn_id IS NOT NULL);
CREATE INDEX fund_transaction_breakage ON public.fund_transaction USING btree (accounting_date) WHERE (type ~~ 'DEPLETION%'::text);
CREATE INDEX fund_transaction_fund ON public.fund_transaction USING btree (fund_key);
CREATE INDEX fund_transaction_moved ON public.fund_transaction USING btree (moved_to) WHERE (moved_to IS NOT NULL);
CREATE UNIQUE INDEX fund_transaction_once_per_result ON public.fund_transaction USING btree (process_key, "position") WHERE (process_key IS NOT NULL);
CREATE UNIQUE INDEX fund_transaction_reversed_once ON public.fund_transaction USING btree (reverses) WHERE (reverses IS NOT NULL);
CREATE INDEX idempotency_key_age ON public.idempotency_key USING btree (created_at);
CREATE INDEX import_omission_import ON public.import_omission USING btree (import_key);
CREATE UNIQUE INDEX period_close_standing ON public.period_close USING btree (entity, through) WHERE (reopened_at IS NULL);
CREATE INDEX prepaid_balance_account ON public.prepaid_balance USING btree (account_id);
CREATE INDEX prepaid_balance_number ON public.prepaid_balance USING btree (account_number) WHERE (account_number IS NOT NULL);
CREATE INDEX prepaid_balance_scope ON public.prepaid_balance USING btree (entity, org);
CREATE INDEX process_entity ON public.process USING btree (entity, key);
CREATE INDEX process_parent ON public.process USING btree (parent_key) WHERE (parent_key IS NOT NULL);
CREATE INDEX process_unlogged ON public.process USING btree (key) WHERE (NOT end_logged);
CREATE INDEX result_failed ON public.result USING btree (process_key, "position") WHERE (status = 'failed'::text);
CREATE INDEX result_given_up ON public.result USING btree (fund_key) WHERE (code = ANY (ARRAY['LOCKED'::text, 'INTERNAL_ERROR'::text]));
CREATE INDEX sign_in_failure_age ON public.sign_in_failure USING btree (failed_at);
CREATE INDEX sign_in_failure_source ON public.sign_in_failure USING btree (source);
CREATE INDEX tenant_intent_batch ON public.tenant_intent USING btree (batch_key);
CREATE INDEX tenant_intent_call ON public.tenant_intent USING btree (call_key);
CREATE INDEX webhook_delivery_due ON public.webhook_delivery USING btree (due_at, "position");
CREATE TRIGGER append_only BEFORE DELETE OR UPDATE OR TRUNCATE ON public.closed_day FOR EACH STATEMENT EXECUTE FUNCTION public.refuse_change();
CREATE TRIGGER append_only BEFORE DELETE OR UPDATE OF key, id, type, created_at, actor, entity, orgs, data OR TRUNCATE ON public.event FOR EACH STATEMENT EXECUTE FUNCTION public.refuse_change();
CREATE TRIGGER append_only BEFORE DELETE OR UPDATE OR TRUNCATE ON public.follow_up FOR EACH STATEMENT EXECUTE FUNCTION public.refuse_change();
CREATE TRIGGER append_only BEFORE DELETE OR UPDATE OR TRUNCATE ON public.fund_transaction FOR EACH STATEMENT EXECUTE FUNCTION public.refuse_change();
CREATE TRIGGER append_only BEFORE DELETE OR UPDATE OR TRUNCATE ON public.result FOR EACH STATEMENT EXECUTE FUNCTION public.refuse_change();
CREATE TRIGGER closed_days_keep_name AFTER UPDATE OF account_name, account_number ON public.prepaid_balance FOR EACH ROW WHEN (((old.account_name IS DISTINCT FROM new.account_name) OR (old.account_number IS DISTINCT FROM new.account_number))) EXECUTE FUNCTION public.keep_name();
CREATE TRIGGER closed_days_keep_product AFTER UPDATE OF product_id, product_name ON public.fund_profile FOR EACH ROW WHEN ((COALESCE(old.product_name, old.product_id, ''::text) <> COALESCE(new.product_name, new.product_id, ''::text))) EXECUTE FUNCTION public.keep_product();
CREATE CONSTRAINT TRIGGER in_commit_order AFTER INSERT ON public.event DEFERRABLE INITIALLY DEFERRED FOR EACH ROW WHEN ((new."position" IS NULL)) EXECUTE FUNCTION public.place_event();
CREATE TRIGGER linked AFTER INSERT ON public.daily_consumption REFERENCING NEW TABLE AS added FOR EACH STATEMENT EXECUTE FUNCTION public.check_daily_consumption_links();
CREATE TRIGGER linked AFTER INSERT ON public.fund REFERENCING NEW TABLE AS added FOR EACH STATEMENT EXECUTE FUNCTION public.check_fund_links();
CREATE TRIGGER linked AFTER INSERT ON public.fund_profile REFERENCING NEW TABLE AS added FOR EACH STATEMENT EXECUTE FUNCTION public.check_fund_profile_links();
CREATE TRIGGER linked AFTER INSERT ON public.fund_transaction REFERENCING NEW TABLE AS added FOR EACH STATEMENT EXECUTE FUNCTION public.check_fund_transaction_links();
CREATE TRIGGER linked AFTER INSERT ON public.period_summary REFERENCING NEW TABLE AS added FOR EACH STATEMENT EXECUTE FUNCTION public.check_period_summary_links();
CREATE TRIGGER linked AFTER INSERT ON public.prepaid_balance REFERENCING NEW TABLE AS added FOR EACH STATEMENT EXECUTE FUNCTION public.check_prepaid_balance_links();
CREATE TRIGGER linked AFTER INSERT ON public.result REFERENCING NEW TABLE AS added FOR EACH STATEMENT EXECUTE FUNCTION public.check_result_links();
CREATE TRIGGER linked_anew AFTER UPDATE OF balance_key, start_date, end_date ON public.fund FOR EACH ROW EXECUTE FUNCTION public.check_moved_fund();
CREATE TRIGGER not_by_1_0 AFTER UPDATE OF done_at ON public.batch FOR EACH ROW WHEN ((COALESCE(current_setting('fundsweep.writer'::text, true), ''::text) = ''::text)) EXECUTE FUNCTION public.refuse_release_1_0();
CREATE TRIGGER not_by_1_0 AFTER UPDATE OF source_updated_at ON public.fund_profile FOR EACH STATEMENT WHEN ((COALESCE(current_setting('fundsweep.writer'::text, true), ''::text) = ''::text)) EXECUTE FUNCTION public.refuse_release_1_0();
CREATE TRIGGER not_by_1_0 AFTER INSERT ON public.fund_transaction FOR EACH ROW WHEN ((COALESCE(current_setting('fundsweep.writer'::text, true), ''::text) = ''::text)) EXECUTE FUNCTION public.refuse_release_1_0();
CREATE TRIGGER open_periods_only AFTER INSERT ON public.fund_transaction REFERENCING NEW TABLE AS posted FOR EACH STATEMENT EXECUTE FUNCTION public.refuse_closed_periods();
CREATE TRIGGER stays_linked BEFORE DELETE OR UPDATE OF fund_key OR TRUNCATE ON public.daily_consumption FOR EACH STATEMENT EXECUTE FUNCTION public.refuse_unlinking();
CREATE TRIGGER stays_linked BEFORE DELETE OR UPDATE OF id OR TRUNCATE ON public.entity FOR EACH STATEMENT EXECUTE FUNCTION public.refuse_unlinking();
CREATE TRIGGER stays_linked BEFORE DELETE OR UPDATE OF key OR TRUNCATE ON public.fund FOR EACH STATEMENT EXECUTE FUNCTION public.refuse_unlinking();
CREATE TRIGGER stays_linked BEFORE DELETE OR UPDATE OF key OR TRUNCATE ON public.fund_profile FOR EACH STATEMENT EXECUTE FUNCTION public.refuse_unlinking();
CREATE TRIGGER stays_linked BEFORE DELETE OR UPDATE OF balance_key, start_date, end_date OR TRUNCATE ON public.period_summary FOR EACH STATEMENT EXECUTE FUNCTION public.refuse_unlinking();
CREATE TRIGGER stays_linked BEFORE DELETE OR UPDATE OF key, entity OR TRUNCATE ON public.prepaid_balance FOR EACH STATEMENT EXECUTE FUNCTION public.refuse_unlinking();
CREATE TRIGGER stays_linked BEFORE DELETE OR UPDATE OF key OR TRUNCATE ON public.process FOR EACH STATEMENT EXECUTE FUNCTION public.refuse_unlinking();
ALTER TABLE ONLY public.access_token
    ADD CONSTRAINT access_token_client_fkey FOREIGN KEY (client_id) REFERENCES public.client(id);
ALTER TABLE ONLY public.batch
    ADD CONSTRAINT batch_process_fkey FOREIGN KEY (process_key) REFERENCES public.process(key);
ALTER TABLE ONLY public.closed_day
    ADD CONSTRAINT closed_day_period_close_fkey FOREIGN KEY (close_key) REFERENCES public.period_close(key);
ALTER TABLE ONLY public.conflict
    ADD CONSTRAINT conflict_fund_import_fkey FOREIGN KEY (import_key) REFERENCES public.fund_import(key);
ALTER TABLE ONLY public.conflict
    ADD CONSTRAINT conflict_settled_by_fkey FOREIGN KEY (settled_by) REFERENCES public.fund_import(key);
ALTER TABLE ONLY public.follow_up
    ADD CONSTRAINT follow_up_process_fkey FOREIGN KEY (child_key) REFERENCES public.process(key);
ALTER TABLE ONLY public.follow_up
    ADD CONSTRAINT follow_up_result_fkey FOREIGN KEY (process_key, "position") REFERENCES public.result(process_key, "position");
ALTER TABLE ONLY public.period_close
    ADD CONSTRAINT period_close_entity_fkey FOREIGN KEY (entity) REFERENCES public.entity(id);
ALTER TABLE ONLY public.process
    ADD CONSTRAINT process_process_fkey FOREIGN KEY (parent_key) REFERENCES public.process(key);
ALTER TABLE ONLY public.tenant
    ADD CONSTRAINT tenant_entity_fkey FOREIGN KEY (entity) REFERENCES public.entity(id);
ALTER TABLE ONLY public.tenant_intent
    ADD CONSTRAINT tenant_intent_tenant_call_fkey FOREIGN KEY (call_key) REFERENCES public.tenant_call(key);
ALTER TABLE ONLY public.tenant_job
    ADD CONSTRAINT tenant_job_process_fkey FOREIGN KEY (process_key) REFERENCES public.process(key);
ALTER TABLE ONLY public.upload_part
    ADD CONSTRAINT upload_part_upload_fkey FOREIGN KEY (upload_key) REFERENCES public.upload(key) ON DELETE CASCADE;
