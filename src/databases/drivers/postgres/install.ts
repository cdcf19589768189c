// What the harness adds to a copy. It all lives in `information_schema`, where neither `pg_dump` nor
// a tool that lists, empties or drops the application's tables looks. It has no sequence, which would
// change `lastval()`, and its tables are unlogged, which keeps them out of publications.

const own = (name: string): string => `information_schema.harness_${name}`

/**
 * What has changed since the last checkpoint. `sign` is 1 for a row that was added, and -1 for one that
 * was removed. It is 0 if the table was emptied, or with a `rel` of 0, if the schema may have changed.
 */
export const JOURNAL = own('journal')
/** The journals of the checkpoints, by level. A `sign` of 0 says that the level has the whole table. */
export const SAVED = own('saved')
/** The rows of the system catalogs. Each belongs to the levels from `level` to before `until`. */
export const SAVED_CATALOG = own('catalog')
/** One row, which a crash of the server removes together with the journal. */
export const STATE = own('state')

export const NOTE_ROW = own('note_row')
export const SAVED_ROWS = own('saved_rows')

const IS_APPLICATION = `current_setting('context_harness.rewinding', true) is null`

/** Rows are kept as text, which must come out the same in every session. */
export const FORMATS = {
  DateStyle: 'ISO, YMD',
  IntervalStyle: 'postgres',
  TimeZone: 'UTC',
  extra_float_digits: '3',
  bytea_output: 'hex',
}

/** The triggers of a table. */
export const triggersOn = (table: string): string => `
  create trigger harness_rows after insert or update or delete on ${table}
    for each row when (${IS_APPLICATION}) execute function ${NOTE_ROW}();
  create trigger harness_truncate after truncate on ${table}
    for each statement when (${IS_APPLICATION}) execute function ${NOTE_ROW}()`

export const INSTALL = `
  create unlogged table ${JOURNAL} (rel oid, sign int, tid tid, entry text collate "C");
  create unlogged table ${SAVED} (level int, like ${JOURNAL});
  create index on ${SAVED} (rel, tid);
  create index on ${SAVED} (level) where level > 0;
  create unlogged table ${STATE} (holder text, stamp text, checkpoint text);

  create function ${NOTE_ROW}() returns trigger language plpgsql security definer
  ${['search_path', ...Object.keys(FORMATS)].map((name) => `set ${name} from current`).join(' ')}
  as $$ begin
    case tg_op
      when 'INSERT' then insert into ${JOURNAL} values (tg_relid, 1, new.ctid, new::text);
      when 'DELETE' then insert into ${JOURNAL} values (tg_relid, -1, old.ctid, old::text);
      when 'UPDATE' then insert into ${JOURNAL}
        values (tg_relid, -1, old.ctid, old::text), (tg_relid, 1, new.ctid, new::text);
      else insert into ${JOURNAL} values (tg_relid, 0);
    end case;
    return null;
  end $$;

  create function ${own('note_ddl')}() returns event_trigger language plpgsql security definer
  as $$ begin
    if ${IS_APPLICATION} then insert into ${JOURNAL} values (0, 0); end if;
  end $$;
  create event trigger harness_ddl on ddl_command_end execute function ${own('note_ddl')}();
  -- A CREATE INDEX CONCURRENTLY that fails leaves its index behind, and never comes to its end.
  create event trigger harness_index on ddl_command_start when tag in ('CREATE INDEX')
    execute function ${own('note_ddl')}();
  alter event trigger harness_ddl enable always;
  alter event trigger harness_index enable always;
  -- A dump leaves out the members of an extension.
  alter extension plpgsql add event trigger harness_ddl;
  alter extension plpgsql add event trigger harness_index;

  -- The rows that a table has at a level, in their order: all that were added and not removed.
  create function ${SAVED_ROWS}(oid, int) returns setof text language sql stable as $$
    select entry from (
      select *, sum(sign) over same as count,
        row_number() over (same order by sign desc, level desc, tid desc) as rank
      from ${SAVED}
      where rel = $1 and sign <> 0 and level <= $2
        and level >= (select max(level) from ${SAVED} where rel = $1 and tid is null and level <= $2)
      window same as (partition by entry)
    ) entries where rank <= count order by level, tid
  $$`
