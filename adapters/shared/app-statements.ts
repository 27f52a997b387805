// Turns the queries given to `writeOnSuccess` into statements.

import type { SQL } from "drizzle-orm";
import { MillraceError } from "../../src/core/errors.ts";
import { hasMethods, isRecord } from "../../src/core/support/check.ts";
import type { CommitRequest } from "../../src/store/journal.ts";
import { fromDrizzle } from "./drizzle.ts";
import type { Placeholder } from "./render.ts";
import { codeIn } from "./sql-text.ts";
import type { Statement } from "./statement.ts";

interface KnexSql {
  toNative(): { sql: string; bindings: unknown[] };
}

const ENDS_TRANSACTION = /^\s*(BEGIN|START|COMMIT|END|ABORT|ROLLBACK(?!.*\bTO\b))\b/is;
// The body of a trigger has semicolons of its own.
const SEVERAL_STATEMENTS = /^(?!\s*CREATE\s+(\w+\s+)?TRIGGER\b)[^;]*;\s*\S/i;

export function appStatements(
  { statements }: CommitRequest,
  placeholder: Placeholder,
): Statement[] {
  return statements.map((query, index) => {
    const refusal = (fault: string): MillraceError =>
      new MillraceError("invalid_option", `statements[${index}] of writeOnSuccess() ${fault}`);
    return fromBuilder(query, placeholder) ?? fromText(compiled(query, refusal), refusal);
  });
}

function fromBuilder(query: unknown, placeholder: Placeholder): Statement | undefined {
  if (hasMethods<{ toSQL(): Statement | KnexSql[] | KnexSql }>(query, "toSQL")) {
    const built = query.toSQL();
    if (!hasMethods<KnexSql>(built, "toNative")) return "sql" in built ? built : undefined;
    const { sql, bindings } = built.toNative();
    return { sql, params: bindings };
  }
  if (hasMethods<{ getQuery(): Statement }>(query, "getQuery")) return query.getQuery();
  return hasMethods<SQL>(query, "getSQL", "toQuery") ? fromDrizzle(query, placeholder) : undefined;
}

function compiled(query: unknown, refusal: (fault: string) => MillraceError): unknown {
  if (!hasMethods<{ compile(): unknown }>(query, "compile")) return query;
  if ("isRawBuilder" in query) throw refusal("is Kysely's sql`…`. Give it as sql`…`.compile(db).");
  return query.compile();
}

function fromText(query: unknown, refusal: (fault: string) => MillraceError): Statement {
  if (!isRecord(query) || typeof query.sql !== "string") {
    throw refusal(
      "is not { sql, params }, or a Drizzle, Kysely or Knex query. Build it, and do not await it: " +
        "writeOnSuccess([db.insert(table).values(row)]).",
    );
  }
  const params = query.params ?? query.parameters ?? [];
  // Values under another name would be left unbound, which some SQLite clients take for NULL.
  const isMisnamed = ["args", "values", "bindings"].some((name) => name in query);
  if (!Array.isArray(params) || isMisnamed)
    throw refusal("must have its values in params, as an array.");
  const code = codeIn(query.sql);
  if (ENDS_TRANSACTION.test(code))
    throw refusal("begins or ends a transaction. They all run in one already.");
  // Some SQLite clients run only the first, and say nothing.
  if (SEVERAL_STATEMENTS.test(code))
    throw refusal("holds several statements. Give each by itself.");
  return { sql: query.sql, params };
}
