import { OpenWorkflow } from "openworkflow";
import { BackendPostgres } from "openworkflow/postgres";
import postgres from "postgres";
import { inChunks } from "../contenders/contender.ts";
import { type OpenEngine, STEPS } from "./engine.ts";

export const open: OpenEngine = async ({ url }, { concurrency, pool }, work) => {
  // Only connect() migrates, and only fromPool() lets the pool be sized.
  await (await BackendPostgres.connect(url)).stop();
  const sql = postgres(url, { max: pool, transform: { column: { from: postgres.toCamel } } });
  const client = new OpenWorkflow({ backend: BackendPostgres.fromPool(sql) });
  const workflow = client.defineWorkflow<number, number>(
    { name: "steps" },
    async ({ input, step }) => {
      let n = input;
      for (let count = 0; count < STEPS; count++)
        n = await step.run({ name: `step ${count}` }, () => work(n));
      return n;
    },
  );
  return {
    async start(inputs) {
      await inChunks(inputs, { chunk: 1, parallel: 50 }, ([n]) => workflow.run(n));
      const worker = client.newWorker({ concurrency });
      await worker.start();
      return () => worker.stop();
    },
    unfinished: "SELECT FROM openworkflow.workflow_runs WHERE status <> 'completed'",
    close: () => sql.end(),
  };
};
