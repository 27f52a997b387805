// The tables of `schema.ts` that statements name. `inSchema` renames their schema.

import { type SQL, sql } from "../shared/sql.ts";

export const counts: SQL = sql`"millrace".counts`;
export const gates: SQL = sql`"millrace".gates`;
export const jobs: SQL = sql`"millrace".jobs`;
export const losses: SQL = sql`"millrace".losses`;
export const outbox: SQL = sql`"millrace".outbox`;
export const pieces: SQL = sql`"millrace".pieces`;
export const schedules: SQL = sql`"millrace".schedules`;
export const successes: SQL = sql`"millrace".successes`;
export const tags: SQL = sql`"millrace".tags`;
