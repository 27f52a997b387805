// The run in which Postgres is stopped for a long while, under a steady stream of enqueues.
import { setTimeout as sleep } from "node:timers/promises";
import { kindOf } from "./app/mix.ts";
import { PATIENCE, type Scene } from "./scene.ts";
import type { Strikes } from "./storm.ts";

const EVERY = 100;
const ITEMS_EACH_TIME = 10;
const BEFORE = 3000;
const AFTER = 3000;

/** Offers each item once, and never again, so that a rejected enqueue is a violation. */
async function stream(scene: Scene, isOver: () => boolean): Promise<void> {
  const offers: Promise<void>[] = [];
  for (let next = 0; !isOver(); next += ITEMS_EACH_TIME) {
    // An approval also sends a signal, which needs the store.
    const items = Array.from({ length: ITEMS_EACH_TIME }, (_, at) => next + at).filter(
      (item) => kindOf(item) !== "approval",
    );
    const rejected = (error: Error): void =>
      scene.ledger.findings.add("Enqueue rejected", error.message);
    offers.push(scene.site.producer.ask("offer", items).catch(rejected));
    await sleep(EVERY);
  }
  await Promise.all(offers);
}

export async function longOutage(scene: Scene, seconds: number): Promise<Strikes> {
  const { site, ledger, plan } = scene;
  let isOver = false;
  const streaming = stream(scene, () => isOver);
  let waiting = 0;
  try {
    await sleep(BEFORE);
    await site.whileStopped?.(async () => {
      const over = sleep(seconds * 1000);
      // A consumer that has a fallback must be able to start with no store.
      for (const member of plan.hasFallback ? site.consumers.slice(0, 1) : []) {
        await member.kill();
        await member.start();
      }
      await over;
      waiting = await scene.insist("backlog");
    });
    await sleep(AFTER);
  } finally {
    isOver = true;
    await streaming;
  }
  console.log(`${waiting} jobs were in the fallback when Postgres started again`);
  // No sweep is asked for here: the consumers must forward by themselves.
  for (const end = Date.now() + PATIENCE; (await scene.insist("backlog")) > 0; await sleep(200)) {
    if (Date.now() < end) continue;
    ledger.findings.add("Stuck", "Jobs are still in the fallback");
    break;
  }
  ledger.catchUp();
  const hit = Number(ledger.counts.unanswered > 0);
  return new Map([[`Postgres stopped for ${seconds} s`, { struck: 1, hit }]]);
}

/** A waiting job whose key turned out to be held has no row. Its id must lead to a job that has. */
export async function followAliases(scene: Scene, stored: ReadonlySet<string>): Promise<void> {
  const { accepted } = scene.ledger;
  for (const [id, offer] of [...accepted]) {
    if (stored.has(id) || kindOf(offer.item) !== "unique") continue;
    const holder = await scene.insist("idOf", id);
    if (holder && accepted.get(holder)?.item === offer.item) accepted.delete(id);
  }
}
