import { kindOf } from "./app/mix.ts";
import type { Row } from "./app/orders.ts";
import type { Scene } from "./scene.ts";
import { drainTo } from "./storm.ts";

export async function listRows(scene: Scene, state?: "dead"): Promise<Row[]> {
  const all: Row[] = [];
  let cursor: string | null = null;
  do {
    const page: { rows: Row[]; cursor: string | null } = await scene.insist("list", {
      state,
      cursor,
    });
    all.push(...page.rows);
    cursor = page.cursor;
  } while (cursor !== null);
  return all;
}

/** Two in a row, since a spawned job may still be in an outbox when all else has finished. */
async function quieten(scene: Scene): Promise<boolean> {
  if (!(await drainTo(scene, 0))) return false;
  await scene.insist("tick");
  return drainTo(scene, 0);
}

/**
 * Lets the work finish. Jobs that are dead as `crashed` are redriven, as an operator would, so that
 * the audit can check the rest of their work. Returns them.
 */
export async function settle(scene: Scene): Promise<Row[]> {
  if (!(await quieten(scene))) return [];
  const dead = await listRows(scene, "dead");
  const crashed = dead.filter(({ error }) => error?.code === "crashed");
  // Retrying a workflow retries the child that it died of.
  const awaiting = ({ parentId, name }: Row): string | null =>
    name === "spawned" ? null : parentId;
  // One that was to die anyway stays dead: a redrive would rightly repeat the steps that were undone.
  const toRedrive = crashed.filter(({ name }) => name !== "doomed");
  for (const row of toRedrive) {
    scene.ledger.reopen(row.id);
    scene.ledger.reopen(awaiting(row) ?? row.id);
  }
  for (const id of new Set(toRedrive.map((row) => awaiting(row) ?? row.id))) {
    await scene.insist("redrive", id);
    // It refused any signal that came while it was dead.
    const item = scene.ledger.accepted.get(id)?.item;
    if (item !== undefined && kindOf(item) === "approval") await scene.insist("offer", [item]);
  }
  await quieten(scene);
  return crashed;
}

/** Deletes an accepted job and one of the new subscriber's, and applies a write again. */
export async function sabotage(scene: Scene): Promise<void> {
  const [id] = scene.ledger.accepted.keys();
  const [write] = await scene.insist("writes");
  const delivery = (await listRows(scene)).find(({ name }) => name === "deploy.joined");
  if (!id || !write || !delivery) throw new Error("There is nothing to sabotage.");
  for (const each of [id, delivery.id]) await scene.insist("sabotage", { id: each, write });
}
