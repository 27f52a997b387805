// The entry point `millrace/drivers`: a whole store from a small driver.

export { storeUnavailable } from "../src/store/unavailable.ts";
export type { PostgresDriver } from "./postgres/driver.ts";
export { postgresError } from "./postgres/faults.ts";
export type { PostgresOptions } from "./postgres/options.ts";
export { postgresStore } from "./postgres/store.ts";
export { storeClosed, storeFailed } from "./shared/faults.ts";
export type { SqlStoreOptions } from "./shared/options.ts";
export type { Statement } from "./shared/statement.ts";
export type { BatchMode, SqliteDriver, SqliteRow } from "./sqlite/driver.ts";
export { sqliteError } from "./sqlite/faults.ts";
export { sqliteStore } from "./sqlite/store.ts";
