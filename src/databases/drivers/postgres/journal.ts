// All that the harness adds to a copy: one table, one function, and the triggers that call it. The table
// has no sequence, which would change `lastval()`, and is unlogged, which keeps it out of publications.

export const ROW_TRIGGER = 'harness_rows'
export const TRUNCATE_TRIGGER = 'harness_truncate'

/** Rows are kept as text, which must come out the same in every session. */
export const FORMATS = {
  DateStyle: 'ISO, YMD',
  IntervalStyle: 'postgres',
  TimeZone: 'UTC',
  extra_float_digits: '3',
  bytea_output: 'hex',
}

/** An entry's `kind`. The first two are also what the entry adds to the number of its table's rows. */
export const KIND = {
  added: 1,
  removed: -1,
  /** Its text is the number of the file that the table had before. */
  truncated: 2,
  /** An event trigger has seen DDL. */
  ddl: 3,
  /** The one entry that stays. A crash of the server, or a test that empties every table, removes it. */
  seal: 4,
}

/** The table in which triggers note each row that is added or removed, until the worker takes the entries. */
export class Journal {
  readonly table: string
  readonly isSuperuser: boolean
  readonly #schema: string

  constructor(isSuperuser: boolean) {
    this.isSuperuser = isSuperuser
    // Tools that list or empty all tables leave out `information_schema`, where only a superuser may
    // create any. Many also leave out what is `LIKE 'pg_%'`.
    this.#schema = isSuperuser ? 'information_schema' : 'pgharness'
    this.table = `${this.#schema}.harness_journal`
  }

  /** Adds whatever is missing. Only a superuser may make an event trigger, which saves looking for DDL. */
  get install(): string {
    const { table } = this
    const formats = Object.entries(FORMATS).map(([name, value]) => `set ${name} = '${value}'`)
    const announce = `
      create or replace function ${this.#schema}.harness_ddl() returns event_trigger language plpgsql
      security definer set search_path = pg_catalog, pg_temp
      as $$ begin insert into ${table} values (0, ${KIND.ddl}); exception when undefined_table then null; end $$;
      do $$ begin
        create event trigger harness_ddl on ddl_command_end execute function ${this.#schema}.harness_ddl();
      exception when duplicate_object then null; end $$;
      alter event trigger harness_ddl enable always`
    return `
      create schema if not exists ${this.#schema};
      create unlogged table if not exists ${table}
        (rel oid, kind int, tid tid, entry text, pid int default pg_backend_pid());

      create or replace function ${this.#schema}.harness_note() returns trigger language plpgsql
      security definer set search_path = pg_catalog, pg_temp ${formats.join(' ')}
      as $$ begin
        case tg_op
          when 'INSERT' then insert into ${table} values (tg_relid, 1, new.ctid, new::text);
          when 'DELETE' then insert into ${table} values (tg_relid, -1, old.ctid, old::text);
          when 'UPDATE' then insert into ${table}
            values (tg_relid, -1, old.ctid, old::text), (tg_relid, 1, new.ctid, new::text);
          else
            -- This transaction might miss rows. With no entry, the table's new file is an unknown change.
            if pg_relation_size(tg_relid) > 0 and (row_security_active(tg_relid)
              or current_setting('transaction_isolation') <> 'read committed') then return null; end if;
            insert into ${table} values (tg_relid, ${KIND.truncated}, null, pg_relation_filenode(tg_relid));
            execute format('insert into ${table} select tableoid, -1, ctid, %s from only %s t',
              (${rowTextOf('tg_relid')}), tg_relid::regclass);
        end case;
        return null;
      end $$;
      ${this.isSuperuser ? announce : ''}`
  }

  get uninstall(): string {
    const functions = ['ddl', 'note'].map(
      (name) => `drop function if exists ${this.#schema}.harness_${name} cascade;`,
    )
    return this.isSuperuser
      ? `${functions.join('')} drop table ${this.table}`
      : `drop schema ${this.#schema} cascade`
  }

  /** They fire under any `session_replication_role`. */
  watch(table: string): string {
    const call = `execute function ${this.#schema}.harness_note()`
    return `create or replace trigger ${ROW_TRIGGER} after insert or update or delete on ${table} for each row ${call};
      create or replace trigger ${TRUNCATE_TRIGGER} before truncate on ${table} ${call};
      alter table ${table} enable always trigger ${ROW_TRIGGER}, enable always trigger ${TRUNCATE_TRIGGER}`
  }

  /** The statement that removes entries and gives them, with whether each is the caller's own. */
  take(limit: number | 'all'): string {
    return `delete from ${this.table} where ctid = any(array(
        select ctid from ${this.table} where kind <> ${KIND.seal} limit ${limit}))
      returning rel, kind, tid, entry, pid = pg_backend_pid()`
  }

  get sealText(): string {
    return `(select entry from ${this.table} where kind = ${KIND.seal} limit 1)`
  }

  /** The statements that give the old seal's text, and put a new one in its place. */
  seal(text: string): string[] {
    return [
      `delete from ${this.table} where kind = ${KIND.seal} returning entry`,
      `insert into ${this.table} values (0, ${KIND.seal}, null, ${text})`,
    ]
  }
}

/** A query for the expression that gives a row `t` as text, as a trigger sees it: without virtual columns. */
export const rowTextOf = (table: string): string => `
  select format('row(%s)::text', string_agg(
    case attgenerated when 'v' then 'null' else 't.' || quote_ident(attname) end, ',' order by attnum))
  from pg_attribute where attrelid = ${table} and attnum > 0 and not attisdropped`
