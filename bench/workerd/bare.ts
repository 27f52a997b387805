import { DurableObject } from "cloudflare:workers";
import { BARE_SQLITE } from "../contenders/bare.ts";

export class Bare extends DurableObject<unknown> {
  readonly #sql = this.ctx.storage.sql;
  #onAlarm: (() => void) | undefined;

  create(): void {
    this.#sql.exec(BARE_SQLITE.create);
  }

  insert(inputs: string): void {
    this.#sql.exec(BARE_SQLITE.insert, inputs);
  }

  insertOne(id: string, input: string): void {
    this.#sql.exec("INSERT INTO bare (id, state, input) VALUES (?, 0, ?)", id, input);
  }

  trip(done: string, previous: string, lease: string): string {
    this.#sql.exec(BARE_SQLITE.settle, done, previous);
    this.#sql.exec(BARE_SQLITE.claim, lease);
    return [...this.#sql.exec(BARE_SQLITE.read).raw()][0]?.[0] as string;
  }

  /** Milliseconds from setting an alarm for now to the start of its handler. */
  async timeAlarm(): Promise<number> {
    const from = performance.now();
    const fired = new Promise<number>((resolve) => {
      this.#onAlarm = () => resolve(performance.now() - from);
    });
    await this.ctx.storage.setAlarm(Date.now());
    return fired;
  }

  override alarm(): void {
    this.#onAlarm?.();
  }
}
