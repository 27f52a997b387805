// Collects the statements of one store operation, which run as one atomic round trip.

import { wallTime } from "../../src/core/support/clock.ts";
import type { DialectOptions } from "../shared/options.ts";
import { type Placeholder, render, StatementCache } from "../shared/render.ts";
import { LATEST } from "../shared/schema-version.ts";
import { type SQL, sql } from "../shared/sql.ts";
import type { Statement } from "../shared/statement.ts";
import type { SqliteRow } from "./driver.ts";
import { ALL_FEATURES, FEATURE, type Feature } from "./features.ts";

/** A value that can be read once the batch has run. */
export type Later<T> = () => T;

export function concatResults<T>(parts: readonly Later<T[]>[]): Later<T[]> {
  return () => parts.flatMap((part) => part());
}

/** Numbered, so that a statement can reuse one. Cloudflare allows only 100. */
export const placeholder: Placeholder = (index) => `?${index + 1}`;

const DATABASE_TIME = "CAST(round(unixepoch('subsec') * 1000) AS INTEGER)";

/**
 * The first statement of every batch. Fails the batch unless the schema version matches this
 * release. SQLite cannot raise an error outside a trigger, so this uses a bad JSON path, which the
 * error quotes.
 */
const VERSION_GUARD = sql`
  SELECT json_type('1', iif(max(version) = ${sql.raw(String(LATEST.version))}
    AND (SELECT max(revision) FROM millrace_revisions) >= ${sql.raw(String(LATEST.revision))},
    '$', ${sql.raw(`'Millrace needs schema version ${LATEST.version}, revision ${LATEST.revision}'`)}))
  FROM millrace_migrations`;

type Name = ":queue" | ":now";

/** Binds these names after a statement's other values. A `:now` that is left reads the database's clock. */
function cacheBinding(names: readonly Name[]): StatementCache<{ text: string; named: Name[] }> {
  return new StatementCache((query) => {
    let { sql: text, params } = render(query, placeholder);
    const named = names.filter((name) => text.includes(name));
    for (const [index, name] of named.entries())
      text = text.replaceAll(name, placeholder(params.length + index));
    // SQLite prepares a statement again on every run if its limit is a bare parameter.
    text = text.replaceAll("LIMIT ?", "LIMIT +?");
    return { text: text.replaceAll(":now", DATABASE_TIME), named };
  });
}

const ON_DATABASE_CLOCK = cacheBinding([":queue"]);
const ON_GIVEN_CLOCK = cacheBinding([":queue", ":now"]);

export interface BatchScope {
  /** What `:queue` stands for. */
  queue?: string;
  /** Bit mask of the features to generate statements for. See `features.ts`. */
  features?: number;
  /**
   * For a deletion in a full database: what it may write besides. By default, anything. After `"nothing"`
   * the counts are too high, until `repairCounts`.
   */
  alsoWrites?: "counts" | "nothing";
  /** Leaves the queue's row as it is. See `late-counts.ts`. */
  countsLater?: boolean;
}

/**
 * A statement can see the writes of earlier ones, but not their result rows. Statements may use the
 * placeholders `:queue` and `:now`, except in an enqueue, which the app's Drizzle may have to send.
 */
export class SqliteBatch {
  readonly queries: SQL[] = [VERSION_GUARD];
  results: SqliteRow[][] = [];
  /**
   * The current time. The database's clock is constant within a statement, but advances between
   * them.
   */
  readonly now: SQL;
  readonly features: number;
  readonly alsoWrites: BatchScope["alsoWrites"];
  readonly countsLater: boolean;
  readonly #named: Record<Name, string | number | undefined>;

  constructor({ clock }: DialectOptions, scope: BatchScope = {}) {
    const { queue, features = ALL_FEATURES, alsoWrites } = scope;
    const now = clock && Math.floor(wallTime(clock));
    this.now = now === undefined ? sql.raw(DATABASE_TIME) : sql`${now}`;
    this.features = features;
    this.alsoWrites = alsoWrites;
    this.countsLater = scope.countsLater ?? false;
    this.#named = { ":queue": queue, ":now": now };
  }

  /** Whether the batch includes statements for any optional feature. */
  get hasFlowControl(): boolean {
    return this.features !== 0;
  }

  uses(feature: Feature): boolean {
    return (this.features & FEATURE[feature]) !== 0;
  }

  add(query: SQL): Later<SqliteRow[]> {
    const index = this.queries.push(query) - 1;
    return () => this.results[index] ?? [];
  }

  toStatements(): Statement[] {
    const cache = this.#named[":now"] === undefined ? ON_DATABASE_CLOCK : ON_GIVEN_CLOCK;
    return this.queries.map((query) => {
      const params: unknown[] = [];
      const { text, named } = cache.get(query, params);
      for (const name of named) params.push(this.#named[name]);
      return { sql: text, params };
    });
  }
}

// An app's own client may be set to return integers as bigints or strings.
export function numberOrNull(value: unknown): number | null {
  return value === null || value === undefined ? null : Number(value);
}
