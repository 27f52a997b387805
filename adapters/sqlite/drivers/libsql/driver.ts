import type { InStatement, InValue } from "@libsql/client";
import type { MillraceError } from "../../../../src/core/errors.ts";
import type { Statement } from "../../../shared/statement.ts";
import { fileIn, LIST_FILES } from "../../database-file.ts";
import type { SqliteDriver } from "../../driver.ts";

export interface LibsqlDriver extends SqliteDriver {
  translate(error: unknown): MillraceError;
  /** The path of the database's file, or `""` in memory. Waits for no lock. */
  locate(): Promise<string>;
}

export function toLibsql(statements: readonly Statement[]): InStatement[] {
  return statements.map(({ sql, params }) => ({ sql, args: params as InValue[] }));
}

export async function fileOf(connection: {
  execute(sql: string): Promise<{ rows: ArrayLike<unknown>[] }>;
}): Promise<string> {
  return fileIn((await connection.execute(LIST_FILES.sql)).rows);
}
