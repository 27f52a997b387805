import pg from "pg";
import { newJobId } from "../../src/core/job/id.ts";
import { BARE_POSTGRES_TABLE, bareJobs } from "../contenders/bare.ts";
import type { Input } from "../contenders/contender.ts";
import { readInputs } from "../support/sql.ts";
import { grouped } from "./grouped.ts";
import type { OpenSender } from "./sender.ts";

const ONE = { name: "one", text: "INSERT INTO bare (id, input) VALUES ($1, $2)" };
const MANY = {
  name: "many",
  text: "INSERT INTO bare (id, input) SELECT * FROM json_each_text($1)",
};

export const open: OpenSender = async ({ url }, settings) => {
  const pool = new pg.Pool({ connectionString: url });
  await pool.query(BARE_POSTGRES_TABLE);
  return {
    enqueue: settings.grouped
      ? grouped((inputs) => pool.query({ ...MANY, values: [bareJobs(inputs)] }))
      : (input: Input) =>
          pool.query({ ...ONE, values: [newJobId("default"), JSON.stringify(input)] }),
    readBack: (note) => readInputs(url, "SELECT input::json FROM bare", note),
    close: () => pool.end(),
  };
};
