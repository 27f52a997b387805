import { setTimeout as sleep } from "node:timers/promises";
import type { Place, Settings } from "../contenders/contender.ts";
import { runSql, watch } from "../support/sql.ts";
import { Tally } from "../support/tally.ts";
import { type OpenEngine, STEPS } from "../workflows/engine.ts";

interface Trial {
  contender: string;
  settings: Settings;
  place: Place;
  runs: number;
}

/** Steps a second, from starting the first run until the database shows that the last has succeeded. */
export default async function workflows({
  contender,
  settings,
  place,
  runs,
}: Trial): Promise<{ rate: number }> {
  const { open }: { open: OpenEngine } = await import(`../workflows/${contender}.ts`);
  let tally: Tally;
  const engine = await open(place, settings, (n) => {
    tally.note({ n });
    return n + 1;
  });
  const watcher = await watch(place.directUrl, engine.unfinished);
  const measure = async (count: number): Promise<number> => {
    tally = new Tally(count * STEPS);
    const from = performance.now();
    const stop = await engine.start(Array.from({ length: count }, (_, run) => run * STEPS));
    await tally.done();
    while (!(await watcher.isSettled())) await sleep(2);
    const rate = (count * STEPS * 1000) / (performance.now() - from);
    await stop();
    tally.check();
    return rate;
  };
  await measure(Math.ceil(runs / 4));
  await runSql(place.directUrl, "ANALYZE");
  const rate = await measure(runs);
  await Promise.all([engine.close(), watcher.close()]);
  return { rate };
}
