import { setTimeout as sleep } from "node:timers/promises";
import type { Member } from "./member.ts";
import type { Fault, Scene } from "./scene.ts";

// How long a fault waits for work to hit.
const AIM = 2000;
/** For each process. */
export const REPLIES_DROPPED = 5;

// Time for the lease to run out, and for another consumer to take and finish the jobs.
const stallOf = ({ plan }: Scene): number => plan.lease + 1000;
const holdsJobs = ({ ledger }: Scene, { name }: Member): boolean => ledger.holds.countOf(name) > 0;
const isOffering = ({ ledger }: Scene, { name }: Member): boolean =>
  (ledger.offering.get(name) ?? 0) > 0;

async function busyConsumer(scene: Scene): Promise<Member> {
  const consumers = scene.shuffled(scene.site.consumers);
  const busy = await scene.until(AIM, () => consumers.find((each) => holdsJobs(scene, each)));
  return busy ?? (consumers[0] as Member);
}

export async function kill(scene: Scene, victim: Member): Promise<boolean> {
  await victim.kill();
  scene.ledger.catchUp();
  const hasHit = holdsJobs(scene, victim) || isOffering(scene, victim);
  scene.ledger.holds.bury(victim.name);
  await victim.start();
  return hasHit;
}

/** So that faults fall on every stage of a round's work. */
async function linger(scene: Scene): Promise<void> {
  await sleep(scene.random() ** 2 * 500);
}

export const killConsumer: Fault = async (scene) => {
  await linger(scene);
  return kill(scene, await busyConsumer(scene));
};

export const killProducer: Fault = async (scene) => {
  const { producer } = scene.site;
  await scene.until(AIM, () => isOffering(scene, producer));
  await sleep(scene.random() * 30);
  return kill(scene, producer);
};

export const freezeConsumer: Fault = async (scene) => {
  await linger(scene);
  const victim = await busyConsumer(scene);
  victim.signal("SIGSTOP");
  await sleep(stallOf(scene));
  scene.ledger.catchUp();
  const hasHit = holdsJobs(scene, victim);
  scene.ledger.holds.stall(victim.name);
  victim.signal("SIGCONT");
  return hasHit;
};

export const cutOffConsumer: Fault = async (scene) => {
  const { counts } = scene.ledger;
  const before = counts.cutOffs;
  await scene.insist("spoil", { cutOffFor: stallOf(scene) });
  const hasHit = await scene.until(AIM, () => counts.cutOffs > before);
  await scene.insist("spoil", { cutOffFor: 0 });
  await sleep(stallOf(scene));
  return hasHit;
};

/** A fault in the store or on the way to it. It hits if a call fails while jobs are held. */
export function outage(cause: (scene: Scene) => Promise<unknown>): Fault {
  return async (scene) => {
    await linger(scene);
    const isBusy = holdsJobs(scene, await busyConsumer(scene));
    const { counts } = scene.ledger;
    const before = counts.unanswered;
    await cause(scene);
    return (await scene.until(AIM, () => counts.unanswered > before)) && isBusy;
  };
}

/** For stores with no wire to cut: each process's witness throws after the commit. */
export const dropRepliesInProcess: Fault = outage(({ members }) =>
  Promise.all(members.map((member) => member.ask("spoil", { repliesToDrop: REPLIES_DROPPED }))),
);
