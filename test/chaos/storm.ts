import { setTimeout as sleep } from "node:timers/promises";
import { FINISHED_STATES, type JobState, LIVE_STATES } from "../../src/core/job/state.ts";
import type { Deploy } from "./deploy.ts";
import { type Fault, PATIENCE, type Scene } from "./scene.ts";

/** By kind of fault. */
export type Strikes = Map<string, { struck: number; hit: number }>;

const TICK = 2000;
const ROUNDS_OF_DEPLOY = 2;

/** Waits until no more than `most` jobs are unfinished. Returns `false` if they stop finishing. */
export async function drainTo(scene: Scene, most: number): Promise<boolean> {
  let best = { finished: -1, at: 0 };
  for (let tickAt = Date.now() + TICK; ; await sleep(200)) {
    const queues = await scene.insist("stats");
    const count = (states: readonly JobState[]): number =>
      queues.flatMap((queue) => states.map((state) => queue[state])).reduce((a, b) => a + b, 0);
    scene.ledger.catchUp();
    if (count(LIVE_STATES) <= most) return true;
    // The deploy's schedule finishes a job each second, however stuck the rest is.
    const ofSchedule = queues.find(({ queue }) => queue === "limited")?.succeeded ?? 0;
    const [finished, now] = [count(FINISHED_STATES) - ofSchedule, Date.now()];
    if (finished > best.finished) best = { finished, at: now };
    if (now - best.at > PATIENCE) return false;
    if (now < tickAt) continue;
    // As cron would.
    await scene.insist("tick");
    tickAt = now + TICK;
  }
}

/** Offers the work in rounds, with one fault in each. It stops early if the work does. */
export async function storm(scene: Scene, deploy: Deploy): Promise<Strikes> {
  const { jobs, faults } = scene.plan;
  const kinds = Object.entries(scene.site.faults);
  const strikes: Strikes = new Map();
  // Some miss, so there are more than must hit.
  const rounds = faults + Math.ceil(faults / 10) + 3;
  const edge = (round: number): number => Math.floor((jobs * round) / rounds);
  const deck: [string, Fault][] = [];
  const deployFrom = Math.floor(rounds / 2) - ROUNDS_OF_DEPLOY;
  const deployTo = deployFrom + ROUNDS_OF_DEPLOY;
  for (let round = 0; round < rounds; round++) {
    if (round === deployFrom) await deploy.begin();
    if (round === deployTo) await deploy.end();
    if (round >= deployFrom && round < deployTo) await deploy.offer();
    if (deck.length === 0) deck.push(...scene.shuffled(kinds));
    const [name, fault] = deck.pop() as [string, Fault];
    const items = Array.from(
      { length: edge(round + 1) - edge(round) },
      (_, at) => edge(round) + at,
    );
    const [, hasHit] = await Promise.all([scene.insist("offer", items), fault(scene)]);
    const { struck, hit } = strikes.get(name) ?? { struck: 0, hit: 0 };
    strikes.set(name, { struck: struck + 1, hit: hit + Number(hasHit) });
    if (Math.floor((10 * (round + 1)) / rounds) > Math.floor((10 * round) / rounds)) {
      console.log(`${edge(round + 1)} offered, ${round + 1} of ${rounds} faults`);
    }
    // The next fault falls on what this one left, but the backlog may not grow without end.
    if (!(await drainTo(scene, Math.max(items.length / 4, 50)))) break;
  }
  return strikes;
}
