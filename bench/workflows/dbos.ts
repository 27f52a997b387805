import { DBOS } from "@dbos-inc/dbos-sdk";
import { inChunks } from "../contenders/contender.ts";
import { type OpenEngine, STEPS } from "./engine.ts";

// Runs are called directly, with no queue between, which is the quickest way that DBOS has.
export const open: OpenEngine = async ({ url }, { concurrency = 100, pool }, work) => {
  const run = DBOS.registerWorkflow(
    async (n: number): Promise<number> => {
      for (let step = 0; step < STEPS; step++) {
        n = await DBOS.runStep(async () => work(n), { name: `step ${step}` });
      }
      return n;
    },
    { name: "steps" },
  );
  DBOS.setConfig({
    name: "bench",
    systemDatabaseUrl: url,
    systemDatabasePoolSize: pool,
    logLevel: "error",
  });
  await DBOS.launch();
  return {
    async start(inputs) {
      const running = inChunks(inputs, { chunk: 1, parallel: concurrency }, ([n]) =>
        run(n as number),
      );
      return () => running;
    },
    unfinished: "SELECT FROM dbos.workflow_status WHERE status <> 'SUCCESS'",
    close: () => DBOS.shutdown(),
  };
};
