import { integer, sqliteTable, text } from "drizzle-orm/sqlite-core";

export const users = sqliteTable("users", { email: text(), welcomeJob: text() });
export const accounts = sqliteTable("accounts", { id: text(), cents: integer() });
export const transfers = sqliteTable("transfers", { from: text(), cents: integer() });
