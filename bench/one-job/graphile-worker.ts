import { Logger, makeWorkerUtils, run } from "graphile-worker";
import type { Input } from "../contenders/contender.ts";
import { readInputs } from "../support/sql.ts";
import type { OpenSender } from "./sender.ts";

export const open: OpenSender = async ({ url }) => {
  const options = { connectionString: url, logger: new Logger(() => () => {}) };
  const utils = await makeWorkerUtils({ ...options });
  await utils.migrate();
  return {
    enqueue: (input) => utils.addJob("noop", input),
    readBack: (note) =>
      readInputs(url, "SELECT payload AS input FROM graphile_worker._private_jobs", note),
    async work(handle) {
      const taskList = { noop: (payload: unknown) => handle(payload as Input) };
      const runner = await run({ ...options, taskList, noHandleSignals: true });
      return () => runner.stop();
    },
    close: () => utils.release(),
  };
};
