import { kill } from "./faults.ts";
import type { Member } from "./member.ts";
import type { Scene } from "./scene.ts";

// Few, since they may wait until the deploy ends, and a round waits for its backlog to shrink.
const PER_ROUND = 4;

/** Replaces the old code with the new, while the storm goes on. */
export class Deploy {
  /** Each has been offered to both versions. */
  readonly numbers: number[] = [];
  /** When the new code had first swept, and when the last of the old had stopped. */
  beganAt = 0;
  endedAt = 0;
  lastSlot = 0;
  readonly #scene: Scene;
  readonly #toNew: { member: Member; version: "new" };

  constructor(scene: Scene) {
    this.#scene = scene;
    this.#toNew = { member: scene.site.consumers[0] as Member, version: "new" };
  }

  async begin(): Promise<void> {
    if (!this.#scene.site.release) await this.#upgrade(this.#toNew.member);
    await this.#scene.insist("tick", undefined, this.#toNew);
    this.beganAt = Date.now();
  }

  /** The old code sweeps last, which is the worst order for what the new code adds. */
  async offer(): Promise<void> {
    const scene = this.#scene;
    const numbers = Array.from({ length: PER_ROUND }, (_, at) => this.numbers.length + at);
    this.numbers.push(...numbers);
    await scene.insist("tick", undefined, this.#toNew);
    await scene.insist("tick");
    await scene.insist("offerInDeploy", numbers);
    await scene.insist("offerInDeploy", numbers, this.#toNew);
  }

  async end(): Promise<void> {
    const scene = this.#scene;
    scene.site.release?.();
    const old = scene.members.filter(({ version }) => version === "old");
    await Promise.all(old.map((member) => this.#upgrade(member)));
    this.endedAt = Date.now();
    await scene.insist("tick");
  }

  /** Or the work would never end. */
  async stopSchedule(): Promise<void> {
    await this.#scene.insist("tick");
    this.lastSlot = await this.#scene.insist("stopSchedule");
  }

  async #upgrade(member: Member): Promise<void> {
    member.version = "new";
    await kill(this.#scene, member);
  }
}
