import { PgBoss } from "pg-boss";
import { readInputs } from "../support/sql.ts";
import type { OpenSender } from "./sender.ts";

export const open: OpenSender = async ({ url }) => {
  const boss = new PgBoss({ connectionString: url, supervise: false, schedule: false });
  await boss.start();
  await boss.createQueue("noop");
  return {
    enqueue: (input) => boss.send("noop", input),
    readBack: (note) => readInputs(url, "SELECT data AS input FROM pgboss.job", note),
    close: () => boss.stop(),
  };
};
